import os
import select
import subprocess

import pytest

from tests.lightsweep.session.support import ENDLESS, indices, truth
from tests.stream.support import LIGHTSWEEP, PATIENCE_S, wait_until

termios = pytest.importorskip("termios")


def test_keys_steer_a_live_pan_and_the_terminal_is_restored(tmp_path):
    truth()
    ours, theirs = os.openpty()
    before, shown = termios.tcgetattr(theirs), bytearray()

    def press_and_see(keys, text):
        def seen():
            while select.select([ours], [], [], 0)[0]:
                shown.extend(os.read(ours, 2**16))
            return text.encode() in shown

        shown.clear()
        os.write(ours, keys.encode())
        wait_until(seen)

    command = [*LIGHTSWEEP, "live", ENDLESS, "-o", tmp_path / "out", "--no-refine", "--exposure-us", "8000"]
    environment = os.environ | {"TERM": "xterm-256color", "COLUMNS": "80", "LINES": "24"}
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as process:
        try:
            press_and_see("\n", "TRACKING")  # Enter, typed while it starts, ends nothing
            assert not termios.tcgetattr(theirs)[3] & termios.ECHO
            press_and_see("\x1b[A+", "locked, 10.08 ms, gain 1,")  # the arrow's [ is not the key for gain
            press_and_see("a", "exposure: auto")
            press_and_see("p", "PAUSED")
            press_and_see("r", "press r again")
            press_and_see("r", "started afresh")
            press_and_see("p", "TRACKING")
            press_and_see("q", "radiance.exr")
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()
    assert b"\x1b[?25h\x1b[?1049l" in shown
    assert termios.tcgetattr(theirs) == before
    assert indices(tmp_path / "out")[0] > 0
    os.close(ours)
    os.close(theirs)
