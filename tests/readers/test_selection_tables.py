"""Tables of a survey's radial selection."""

import pytest
from fieldwright.readers.selection import read_selection


@pytest.fixture
def text_file(tmp_path):
    def write(text):
        (tmp_path / "file.txt").write_text(text)
        return tmp_path / "file.txt"

    return write


def test_a_selection_without_h_is_converted(text_file):
    (distances, _), _ = read_selection(text_file("r[Mpc] nbar\n0 1\n200 1"), 0.3, h=0.5)
    assert distances.tolist() == [0, 100]
