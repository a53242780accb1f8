"""The C interface, from its headers: their comments as prose, and their declarations as code."""

import itertools
import re
from pathlib import Path

from reference_pages.markdown import escaped

FOLDER = Path(__file__).parents[3] / "csrc/include/fieldwright"

# What only the compiler and the linter need.
_MACHINERY = re.compile(
    r"^#ifdef __cplusplus\n.*?^#endif\n|^#define FW_ZEROED_.*?[^\\]\n|^// NOLINT[^\n]*\n"
    r"|^#(?!define FW_VERSION)[^\n]*\n|^// --- Implementation -.*",
    re.MULTILINE | re.DOTALL,
)


def _prose(lines: list[str]) -> str:
    if title := re.fullmatch(r"// --- (.*?) -+", lines[0]):
        return f"### {escaped(title[1])}"
    paragraphs = "\n".join(line.removeprefix("//").strip() for line in lines).split("\n\n")
    return "\n\n".join(map(escaped, paragraphs))


def _header(path: Path) -> str:
    text = _MACHINERY.sub("", path.read_text(encoding="utf-8"))
    text = re.sub(r"  FW_ZEROED_\((\w+), (\w+)\);", r"  \1 \2 = {.size = sizeof \2};", text)
    parts = [f"## {escaped(path.name)}"]
    for is_comment, group in itertools.groupby(text.splitlines(), lambda line: line[:2] == "//"):
        lines = list(group)
        if is_comment:
            parts.append(_prose(lines))
        elif code := re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip():
            parts.append(f"```c\n{code}\n```")
    return "\n\n".join(parts)


def headers() -> str:
    return "\n\n".join(map(_header, sorted(FOLDER.glob("*.h"))))
