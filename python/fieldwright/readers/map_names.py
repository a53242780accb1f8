"""What the name of a map's column says it is."""

import itertools
import re
from typing import Literal

NoiseKind = Literal["sigma", "variance", "ivar", "depth", "hits"]
Role = NoiseKind | Literal["mask", "signal"]

# The first that fits a word, or two neighbouring words, of the name.
_ROLES: dict[Role, str] = {
    "ivar": r"i(nv(erse)?)?(noise)?(var(iance)?|cov(ar(iance)?)?)|n?inv|invn|precision|"
    r"([iqu]{2})?(weights?|wgt|wht)",
    "variance": r"([tiqu]{2})?(var(iance)?|cov(ar(iance)?)?)|sig(ma)?(2|sq)",
    "hits": r"n?hits?|hit(count|map)s?|n?obs|nsamples?",
    "depth": r"depth|sensitivity",
    "sigma": r"sigma|rms|std|stddev|stdev|s?err(or)?s?|unc(ertainty)?|noise",
    "mask": r"[tipqu]?mask(inp[a-z]*)?|footprint|frac(good|det)|completeness|coverage",
}
_STOKES = {"t": "I", "i": "I", "temperature": "I", "q": "Q", "u": "U"}


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", name.lower())


def role(name: str) -> Role:
    words = _words(name)
    pairs = [first + second for first, second in itertools.pairwise(words)]
    # T_OBS is an observed temperature, and N_OBS a count.
    parts = [word for word in words if word != "obs"] + pairs
    for found, pattern in _ROLES.items():
        if any(re.fullmatch(pattern, part) for part in parts):
            return found
    return "signal"


def stokes(name: str) -> str | None:
    """I, Q or U; two of them for a covariance between them; None if the name does not say."""
    return "".join(dict.fromkeys(_letters(name))) or None


def pair(name: str) -> str | None:
    """Of an entry of a pixel's covariance or weight matrix: its row and column, as in QQ or QU."""
    letters = _letters(name)
    return "".join(sorted(letters, key="IQUS".index)) if len(letters) == 2 else None


def _letters(name: str) -> str:
    """WMAP's S is a spurious signal, which its maps of Q and U were solved together with."""
    for word in _words(name):
        word = re.sub(r"stokes|pol[a-z]*|cov$|var$|weight$|mask(inp[a-z]*)?$", "", word)
        if word in _STOKES:
            return _STOKES[word]
        if re.fullmatch("[tiqu]{2}|[qus]s|s[qu]", word):
            return "".join(_STOKES.get(letter, "S") for letter in word)
        if re.fullmatch("m[123]{2}", word):
            return "".join("QUS"[int(digit) - 1] for digit in word[1:])
    return ""


def masked_parameters(name: str) -> str | None:
    """Those that a mask of this name is for: I, Q, U, or QU for PMASK."""
    polarised = any(re.fullmatch(r"p(mask[a-z]*)?|pol[a-z]*", word) for word in _words(name))
    return stokes(name) or ("QU" if polarised else "I" if "int" in _words(name) else None)


def is_inpainted(name: str) -> bool:
    return any(re.search(r"inp(aint[a-z]*)?$", word) for word in _words(name))


def is_about(name: str, other: str) -> bool:
    """Whether the names share a word, as ERR_TEMP and TEMP do."""
    return bool(set(_words(name)) & set(_words(other)))
