"""A later save removes what a killed one has left, and spares a living one's."""

import os
import signal

from fieldwright.results.record import whole_or_not_at_all


def test_a_killed_writers_file_is_removed_and_a_living_ones_is_not(tmp_path):
    target = tmp_path / "r.h5"
    if (child := os.fork()) == 0:
        try:
            with whole_or_not_at_all(target) as temporary:
                temporary.write_text("half")
                os.kill(os.getpid(), signal.SIGKILL)
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    (stray,) = tmp_path.glob(".partial-*.h5")
    with whole_or_not_at_all(target) as slow:
        assert not stray.exists()
        slow.write_text("slow")
        with whole_or_not_at_all(target) as quick:
            quick.write_text("quick")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("r.h5", "slow")]
