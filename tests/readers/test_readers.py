"""Spectra and arrays."""

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.readers.sinogram_angles import listed_angles


@pytest.fixture
def text_file(tmp_path):
    def write(text):
        (tmp_path / "file.txt").write_text(text)
        return tmp_path / "file.txt"

    return write


def test_the_angles_of_a_sinogram_may_be_radians(text_file):
    path = text_file(f"0\n{np.pi / 2}\n")
    assert listed_angles(path, True, None)[0] == pytest.approx([0, 90])
    with pytest.warns(fw.FieldwrightWarning, match="--radians"):
        listed_angles(path, None, None)
