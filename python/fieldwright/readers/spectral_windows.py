"""The choice of spectral windows and channels, in the notation of CASA's ``spw``."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


def _span(text: str, option: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d+)\s*(?:[~-]\s*(\d+)\s*)?", text)
    if found is None or int(found[2] or found[1]) < int(found[1]):
        raise ValueError(
            f"--spw cannot use {option!r}. Give windows by number from 0, each with its channels "
            "if not all: 0,2~3 or 1:4~59;70~120 or *:4~59."
        )
    return int(found[1]), int(found[2] or found[1])


def choose_channels(
    path: Path, lengths: Mapping[int, int], option: str
) -> dict[int, NDArray[np.bool_]]:
    """For each window that is wanted, which channels are. ``lengths`` has those with data."""
    chosen: dict[int, NDArray[np.bool_]] = {}
    for entry in option.split(","):
        windows, colon, channels = entry.partition(":")
        numbers = list(lengths)
        if windows.strip() != "*":
            first, last = _span(windows, option)
            numbers = [number for number in lengths if first <= number <= last]
        if not numbers:
            listed = ", ".join(f"{number} ({size} channels)" for number, size in lengths.items())
            raise ValueError(
                f"{path} has no data of this source in the spectral window {windows.strip()}. "
                f"Choose with --spw among: {listed}."
            )
        for number in numbers:
            size = lengths[number]
            kept = chosen.setdefault(number, np.zeros(size, bool))
            spans = [_span(each, option) for each in channels.split(";")] if colon else []
            for first, last in spans or [(0, size - 1)]:
                if last >= size:
                    raise ValueError(
                        f"{path}: spectral window {number} has the channels 0~{size - 1}, and no "
                        f"channel {last}. Correct --spw."
                    )
                kept[first : last + 1] = True
    return chosen
