"""Compiles the kernels before a pan, in a process for each core. As a program, it is one of those."""

import gc
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from queue import SimpleQueue

from lightsweep.processing.model.filters import KindName
from lightsweep.processing.runtime.compiled import VARIANTS, Variant, give_way
from lightsweep.processing.runtime.cores import thread_count

_MOST_PROCESSES = 6  # each takes 200 MB, and with so many the longest kernel sets the pace
_YOUNG_OBJECTS = 500_000  # between collections in one: at Python's 700 they take a fifth of its time
FIRST_FRAME = (
    *("accumulate", "to_scene", "to_lattice", "to_pixels", "_find_lamps", "_to_grey", "choose_patches"),
    *("_pool", "_touched", "count_textured", "_make_relative"),
)
"""The kernels that a pan's first frame needs: the slowest first, and those that share steps together."""
TRACKING = "match_patches", "fit_step", "_probe", "_resolve"
"""Those that the frames after it need too."""


def load_compiled(kind: KindName = "hdr") -> None:
    """Loads what earlier runs compiled, and compiles nothing."""
    for variant in _declared(kind):
        if variant.is_stored():
            variant.load()


def compile_kernels(
    progress: Callable[[int, int], None],
    kind: KindName = "hdr",
    *,
    live: bool = True,
    is_shallow: Callable[[], bool] | None = None,
) -> None:
    """`progress` is told the kernels done and their total, if there is compiling to do.

    A pan from files waits only for those of its first frame, since it can wait for each of the others when it
    needs it; and those for deep pixels are compiled only if it has such. A `live` one waits for all. But if
    it can tell whether its frames will have 8 bits, it waits only for those that every frame needs, and the
    rest are compiled beside it at a lower priority.
    """
    wanted = [variant for variant in _declared(kind) if live or not variant.deep]
    awaited = missing = sorted((variant for variant in wanted if not variant.is_stored()), key=_rank)
    with closing(_Compilers(missing)) as compilers:
        if not live:
            awaited = [variant for variant in missing if variant.function.__name__ in FIRST_FRAME]
        elif is_shallow and missing and all(variant.can_be_stored for variant in missing):
            awaited = [variant for variant in missing if _serves_every_frame(variant)]
            shallow = [variant for variant in awaited if not variant.deep]
            compilers.send(shallow)  # a camera takes a second or two to answer
            awaited = shallow if is_shallow() else awaited
        compilers.send(awaited)
        compilers.send(missing, gives_way=live)
    for done, variant in enumerate(awaited):
        progress(done, len(awaited))
        variant.load()
    if awaited:
        progress(len(awaited), len(awaited))
    for variant in wanted if live else ():
        if variant not in missing:
            variant.load()


def _declared(kind: KindName) -> list[Variant]:
    import lightsweep.processing.pipeline.mosaicker  # noqa: F401  (it declares the kernels)
    from lightsweep.processing.compositing.registry import fusion_type

    fusion_type(kind)
    return list(VARIANTS.values())


def _serves_every_frame(variant: Variant) -> bool:
    return variant.function.__name__ in FIRST_FRAME + TRACKING or ".compositing.kinds." in variant.name


def _rank(variant: Variant) -> tuple[bool, int]:
    """After those of every frame comes registration, which some frames need, and then the optimiser's."""
    name, first = variant.function.__name__, (FIRST_FRAME[0], *TRACKING[:3], *FIRST_FRAME[1:], *TRACKING[3:])
    return variant.deep, first.index(name) if name in first else len(first) + (
        ".registration." not in variant.name
    )


class _Compilers:
    """A process for each core. What they fail to store, `Variant.load` compiles."""

    def __init__(self, missing: list[Variant]) -> None:
        self._jobs = SimpleQueue[tuple[Variant, bool] | None]()
        self._unsent = {variant for variant in missing if variant.can_be_stored and variant.settled.is_set()}
        self._count = min(thread_count(), _MOST_PROCESSES, len(self._unsent))
        for _ in range(self._count):
            threading.Thread(target=self._delegate, name="compiler", daemon=True).start()

    def send(self, variants: list[Variant], *, gives_way: bool = False) -> None:
        """Those that were not sent before."""
        for variant in filter(self._unsent.__contains__, variants):
            self._unsent.remove(variant)
            variant.settled.clear()
            self._jobs.put((variant, gives_way))

    def close(self) -> None:
        """The processes end once they have done what was sent."""
        for _ in range(self._count):
            self._jobs.put(None)

    def _delegate(self) -> None:
        command, pipe, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.PIPE, subprocess.DEVNULL
        jobs = iter(self._jobs.get, None)
        with (
            suppress(OSError),
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nowhere, bufsize=0) as child,
        ):
            assert child.stdin and child.stdout
            for variant, gives_way in jobs:
                try:
                    child.stdin.write(
                        f"{variant.function.__module__} {variant.name} {gives_way:d}\n".encode()
                    )
                    child.stdout.readline()
                finally:
                    variant.settled.set()
        for variant, _ in jobs:
            variant.settled.set()


def _serve() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    giving_way = "0"
    for module, name, gives_way in map(str.split, sys.stdin):
        if gives_way > giving_way:
            give_way(lambda: None)
            giving_way = gives_way
        importlib.import_module(module)
        VARIANTS[name].load()
        print(flush=True)
    os._exit(0)  # taking the compiler's objects apart would take a second


if __name__ == "__main__":
    _serve()
