"""Follows the tutorials, block by block. As a script, it redraws their pictures:

    python tests/contracts/tutorial_pages.py FOLDER_OF_REAL_DATA [PAGE ...]

Blocks of sh and Python are run. One of C is saved under the name that its first line gives. One of
text quotes what the block before it printed, with … for what is left out. The blocks under the
heading "Real data" and those under "Simulated data" are alternatives.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import fieldwright as fw
from matplotlib import pyplot
from PIL import Image

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "tutorials"
PAGES = {page.stem: page for page in sorted(FOLDER.glob("*.md")) if page.stem != "index"}
REAL, SIMULATED = "Real data", "Simulated data"
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?"
PICTURE_WIDTH, PICTURE_BYTES = 1400, 150_000


def blocks(page):
    """The heading above each, its language and its text."""
    heading, text = "", page.read_text(encoding="utf-8")
    for title, language, code in re.findall(r"(?ms)^#+ ([^\n]*)|^```(\w+)\n(.*?)^```", text):
        heading = title or heading
        if language:
            yield heading, language, code


def pictures(page):
    """Each has the name, but for its ending, of a PNG file that the page's code writes."""
    targets = re.findall(r"!\[[^]]*\]\(([^)]*)\)", page.read_text(encoding="utf-8"))
    return [(page.parent / target).resolve() for target in targets]


def run_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", code],
        env=os.environ | {"PATH": path, "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert done.returncode == 0, code + done.stdout
    return re.sub(r"(?m)^\[\d+:\d\d:\d\d\] .*\n", "", done.stdout)  # lines of progress


def run_python(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always", fw.FieldwrightWarning)
        warnings.showwarning = lambda message, *_: print(f"warning: {message}")
        exec(code, names)
    pyplot.close("all")
    return printed.getvalue()


def follow(page, data=None):
    """In the current folder, on the real data in ``data`` or else on the simulation.

    Returns the quote and the output of each block that was run, and the Python session's names.
    """
    pyplot.switch_backend("agg")
    for file in data.rglob("*") if data else []:
        if file.is_file() and file.name in page.read_text(encoding="utf-8"):
            Path(file.name).symlink_to(file.resolve())
    steps, names = [], {}
    for heading, language, code in blocks(page):
        if heading == (SIMULATED if data else REAL):
            continue
        if language == "text":
            steps[-1] = code, steps[-1][1]
        elif language == "c":
            Path(re.match(r"// (\w+\.c)", code)[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            steps.append(("", run_shell(code)))
        else:
            assert language == "python", language
            steps.append(("", run_python(code, {} if heading in (REAL, SIMULATED) else names)))
    return steps, names


def is_near(quoted, printed):
    """Within 2%, or within one in the last of several digits."""
    digits, _, exponent = quoted.replace(",", "").partition("e")
    last = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    wanted, found = (float(number.replace(",", "")) for number in (quoted, printed))
    return abs(found - wanted) <= max(0.02 * abs(wanted), 1.01 * last * (abs(wanted) >= 10 * last))


def misquoted(quote, output):
    """The first passage of the quote that the output lacks. Line breaks count as spaces."""
    output = " ".join(output.split())
    for passage in (" ".join(part.split()) for part in quote.split("…")):
        pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, passage)))
        for found in re.finditer(pattern, output):
            if all(map(is_near, re.findall(NUMBER, passage), found.groups())):
                output = output[found.end() :]
                break
        else:
            return passage
    return None


def shrink(source, target):
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((PICTURE_WIDTH, PICTURE_WIDTH), Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    if target.suffix == ".png":
        return picture.quantize(128).save(target, optimize=True)
    for quality in range(85, 40, -5):
        picture.save(target, quality=quality, optimize=True)
        if target.stat().st_size < PICTURE_BYTES:
            break


if __name__ == "__main__":
    real_data = Path(sys.argv[1]).resolve(strict=True)
    for name in sys.argv[2:] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for quote, output in follow(PAGES[name], real_data)[0]:
                print(output, end="")
                if passage := misquoted(quote, output):
                    print(f"*** {name}.md misquotes this: {passage}")
            for target in pictures(PAGES[name]):
                shrink(f"{target.stem}.png", target)
