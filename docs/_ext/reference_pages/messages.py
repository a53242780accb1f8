"""The words of the warnings and refusals, read from the source. A … stands for what varies."""

import ast
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from reference_pages.markdown import escaped

ROOT = Path(__file__).parents[3]
PACKAGE = ROOT / "python/fieldwright"

_FEWEST_WORDS = 4
_LITERALS = r'(?:"(?:\\.|[^"\\\n])*"\s*)+'
_C_TOKEN = re.compile(rf"//.*|'(?:\\.|[^'\\\n])'|({_LITERALS})|(\w+|;)")
_C_REFUSES = ("require", "throw", "InvalidInput")


@cache
def _modules() -> dict[str, ast.Module]:
    return {
        path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
        for path in sorted(PACKAGE.rglob("*.py"))
    }


def _words(node: ast.AST) -> str:
    match node:
        case ast.Constant(str(text)):
            return text
        case ast.JoinedStr(parts):
            return "".join(map(_words, parts))
        case ast.BinOp(left, ast.Add(), right):
            return _words(left) + _words(right)
        case ast.NamedExpr(_, value):
            return _words(value)
    return "…"


def _names(node: ast.AST) -> set[str]:
    """By which a function may be meant."""
    if isinstance(node, ast.IfExp):
        return _names(node.body) | _names(node.orelse)
    return {getattr(node, "attr", getattr(node, "id", ""))}


def _is_telling(text: str) -> bool:
    return len(re.findall(r"[^\W\d]{2,}", text)) >= _FEWEST_WORDS


def warning_sites() -> Iterator[tuple[str, str, str]]:
    """The file, the expression and the words of all that is warned of, also by ``Run.result``."""
    for name, tree in _modules().items():
        nodes, warners = list(ast.walk(tree)), {"warn"}
        for node in nodes:  # as in `say = warn if … else assume`
            if isinstance(node, ast.Assign) and "warn" in _names(node.value):
                warners |= _names(node.targets[0])
        for call in (node for node in nodes if isinstance(node, ast.Call)):
            given = call.args[:1] if _names(call.func) & warners else []
            if "result" in _names(call.func):
                given = [each.value for each in call.keywords if each.arg in ("cause", "warnings")]
            yield from ((name, ast.unparse(each), _words(each)) for each in given)


def _c_texts(path: Path) -> Iterator[tuple[str, bool]]:
    """Each text, and whether its statement refuses."""
    refuses = False
    for literals, word in _C_TOKEN.findall(path.read_text(encoding="utf-8")):
        refuses = word != ";" and (refuses or word in _C_REFUSES)
        if literals:
            text = "".join(re.findall(r'"((?:\\.|[^"\\])*)"', literals)).replace('\\"', '"')
            yield re.sub(r"%%|%[.\d]*[zlt]*[a-z]", lambda f: "…%"[f[0] == "%%"], text), refuses


def _c_sources() -> list[Path]:
    return sorted((ROOT / "csrc").rglob("*.[ch]pp"))


def all_texts() -> str:
    """Every text in the source, one to a line."""
    nodes = (node for tree in _modules().values() for node in ast.walk(tree))
    texts = [_words(node) for node in nodes if isinstance(node, ast.JoinedStr | ast.Constant)]
    return "\n".join(texts + [text for path in _c_sources() for text, _ in _c_texts(path)])


def _refused() -> Iterator[tuple[str, str]]:
    for name, tree in _modules().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Raise) and getattr(node.exc, "args", None):
                yield f"python/fieldwright/{name}", _words(node.exc.args[0])
    for path in _c_sources():
        # The core's checks of its own callers start in lower case and have no full stop.
        texts = (text for text, refuses in _c_texts(path) if refuses and text.endswith("."))
        yield from ((path.relative_to(ROOT).as_posix(), text) for text in texts)


def refusals() -> str:
    """By folder, and then by file."""
    folders: dict[str, dict[str, dict[str, None]]] = {}
    for source, text in _refused():
        if _is_telling(text):
            folder, _, name = source.rpartition("/")
            words = escaped(re.sub("…+", "…", text))
            folders.setdefault(folder, {}).setdefault(name, {})[words] = None
    parts = []
    for folder, files in sorted(folders.items(), key=lambda item: (item[0][0] == "c", item[0])):
        parts.append(f"## {escaped(folder.removeprefix('python/'))}")
        for name, texts in files.items():
            parts += [f"`{name}`", "\n".join(f"- {text}" for text in texts)]
    return "\n\n".join(parts)
