"""Checks what an installer cannot: several distributions own `cv2`, and the last one installed wins."""

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_OLDEST_OPENCV = (4, 12)  # as in pyproject.toml


def opencv_problem() -> str | None:
    """Why the `cv2` that would be imported cannot be used, and the remedy."""
    remedy = "install Lightsweep in an environment of its own, as `pipx install` does"
    if (spec := find_spec("cv2")) is None or spec.origin is None:
        return f"OpenCV is missing; {remedy}"
    try:  # a wheel's own note spares the import, which takes longer than many a command
        stated = Path(spec.origin).with_name("version.py").read_text("ascii")
    except OSError:
        try:
            stated = import_module("cv2").__version__
        except ImportError as error:
            return f"the OpenCV in {Path(spec.origin).parent} cannot be loaded ({error}); {remedy}"
    found = re.search(r"(\d+)\.(\d+)[.\d]*", stated)
    if found and (int(found[1]), int(found[2])) < _OLDEST_OPENCV:
        needed = "{}.{}".format(*_OLDEST_OPENCV)
        return f"OpenCV {found[0]} in {Path(spec.origin).parent} is older than {needed}; {remedy}"
    return None
