"""The folder in which a pan keeps its keyframes and checkpoint until its result is saved.

It lies on the output's file system, so that saving links the keyframes instead of copying them.
"""

import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.product import Product
from lightsweep.results import Saved, check_result_folder, save_result
from lightsweep.results.folder import KEYFRAMES
from lightsweep.results.saving import link_or_copy
from lightsweep.session.settings_file import SETTINGS, read_settings

_SUFFIX = ".unfinished"
_LOCK = "lock"


class Workspace:
    """Beside the output; inside it where it is a mount or its parent cannot be written."""

    def __init__(self, output: Path, *, overwrite: bool = False) -> None:
        whole = output.resolve()
        inside = whole.is_dir() and (os.path.ismount(whole) or not os.access(whole.parent, os.W_OK))
        self.root = whole / f"pan{_SUFFIX}" if inside else whole.with_name(whole.name + _SUFFIX)
        self.keyframes = self.root / KEYFRAMES
        self.output, self._overwrite = output, overwrite

    @property
    def recoverable(self) -> bool:
        if not (self.keyframes / SETTINGS).is_file():
            return False
        from lightsweep.processing.pipeline.checkpoint import STATE_FILE  # slow to import

        return (self.keyframes / STATE_FILE).is_file()

    @property
    def remedy(self) -> str:
        return f"run `lightsweep recover {shlex.quote(str(self.output))}`"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keeps other pans out. The folder goes at the end, unless an error leaves a mosaic in it."""
        if self.root.exists() and not (self.root / _LOCK).is_file():
            raise UnusableInputError(
                f"{self.root} is in the way of this pan; move it or choose another output"
            )
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            lock = (self.root / _LOCK).open("a")
        except OSError as error:
            raise UnusableInputError(
                f"cannot write {self.root}: {error.strerror}; choose another output"
            ) from error
        with lock:
            if not _take(lock.fileno()):
                raise UnusableInputError(f"a pan into {self.output} is still running; finish it first")
            try:
                yield
                self.discard()
            finally:
                if not self.recoverable:
                    lock.close()
                    shutil.rmtree(self.root, ignore_errors=True)

    def save(self, product: Product) -> Saved:
        """A pan may replace what it saved itself."""
        saved = save_result(product, self.output, self._overwrite, keyframes=self.keyframes)
        self._overwrite = True
        return saved

    def discard(self) -> None:
        """Leaves no keyframes and no checkpoint."""
        (self.keyframes / SETTINGS).unlink(missing_ok=True)
        shutil.rmtree(self.keyframes, ignore_errors=True)
        self.keyframes.mkdir(exist_ok=True)


@contextmanager
def new_workspace(output: Path, *, overwrite: bool, resume: Path | None) -> Iterator[Workspace]:
    """Refuses an output that could not be saved. `resume` is a result whose checkpoint is taken over."""
    check_result_folder(output, overwrite)
    if resume and not read_settings(resume / KEYFRAMES):
        raise UnusableInputError(
            f"{resume} has no {KEYFRAMES} folder to resume from; give a whole result of `mosaic` or `live`"
        )
    workspace = Workspace(output, overwrite=overwrite)
    with workspace.claimed():
        if workspace.recoverable and not overwrite:
            raise UnusableInputError(
                f"an earlier pan into {output} did not finish; {workspace.remedy}, "
                "or pass --overwrite to throw it away"
            )
        workspace.discard()
        if resume:
            shutil.copytree(
                resume / KEYFRAMES, workspace.keyframes, copy_function=link_or_copy, dirs_exist_ok=True
            )
        yield workspace


@contextmanager
def abandoned_workspace(output: Path, *, overwrite: bool) -> Iterator[Workspace]:
    """What a killed pan into `output` left. The name of the workspace itself serves too."""
    if output.name.endswith(_SUFFIX) and not Workspace(output).recoverable:
        output = output.with_suffix("")
    workspace = Workspace(output, overwrite=overwrite)
    if not workspace.recoverable:
        raise UnusableInputError(
            f"there is no checkpoint in {workspace.root}; give the -o folder of a live pan that was cut short"
        )
    with workspace.claimed():
        check_result_folder(output, overwrite)
        yield workspace


def _take(descriptor: int) -> bool:
    """Locks a file until it is closed, or its process dies. False if another process has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # some network file systems have no locks
        pass
    return True
