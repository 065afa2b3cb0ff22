"""Makes what was written survive a power cut."""

import errno
import os
import sys
from pathlib import Path


def flush(path: Path) -> None:
    """Waits until a file's content, or a folder's list of names, is on the disk."""
    windows = sys.platform == "win32"
    if windows and path.is_dir():  # it cannot open one, and NTFS journals the names
        return
    try:
        descriptor = os.open(path, os.O_RDWR if windows else os.O_RDONLY)
    except PermissionError:  # a folder may be writable but not readable
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)
