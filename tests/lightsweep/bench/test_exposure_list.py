"""Tables of exposures whose numbers are not what they seem at first sight."""

from pathlib import Path

import pytest

from lightsweep.bench.exposure_list import read_exposures
from lightsweep.processing.errors import UnusableInputError


def read(folder, content):
    (folder / "times.csv").write_text(content)
    return read_exposures(str(folder / "times.csv"), [Path("001.jpg"), Path("002.jpg")])


@pytest.mark.parametrize(
    "content",
    [
        "exposure,gain (dB)\n0.25,0\n0.25,12.0412\n",
        "file,exposure (msec)\n001,250\n002,1 s\n",
        "file,Exposure ms,notes\n001,250,dim, but sharp\n002,1000,fine\n003,1,fine\n",
        "file,exposure_us\n002,1000000\n001,250000\n",
    ],
)
def test_units_in_headings_are_applied(tmp_path, content):
    assert read(tmp_path, content) == pytest.approx([0.25, 1], rel=1e-4)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("file,shutter (1/s)\n001.jpg,250\n002.jpg,60\n", "exposures in '1/s'"),
        ("exposure,gain (stops)\n1,1\n1,3\n", "gain of 1 stops"),
        ("exposure,gain (dB)\n1,6400\n1,3\n", "gain of 6400 db"),
        ("file,exposure\n001.jpg,4\n002.jpg,1,5\n003.jpg,1\n", "line 3: 3 values under 2 headings"),
        ("frame,exposure\n2,1\n1,0.25\n", "no row for 001.jpg"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, content, said):
    with pytest.raises(UnusableInputError, match=said):
        read(tmp_path, content)
