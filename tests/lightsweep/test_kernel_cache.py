import os
import subprocess
import sys
import textwrap

import pytest
from numba.core import caching

from lightsweep import kernel_cache
from lightsweep.processing.runtime import compiled


def test_a_change_to_a_step_in_another_file_is_compiled_again(tmp_path):
    head = "from lightsweep.processing.runtime.compiled import inlined, kernel\n"
    user = """
        from steps import step
        @kernel
        def run(x: float) -> float:
            return step(x)
        print(run(1.0))
    """
    (tmp_path / "user.py").write_text(head + textwrap.dedent(user))

    def run_with(factor):
        (tmp_path / "steps.py").write_text(f"{head}K = {factor}\n@inlined\ndef step(x): return K * x\n")
        command = [sys.executable, "-B", tmp_path / "user.py"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return float(subprocess.check_output(command, env=environment))

    assert [run_with(2), run_with(3), run_with(2)] == [2, 3, 2]
    assert len(list((tmp_path / "cache").glob("*.nbc"))) == 2


def test_with_no_writable_folder_nothing_is_cached(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(kernel_cache, "_folders", lambda: [tmp_path / "file" / "below"])
    assert kernel_cache.cache_for(textwrap.dedent, None) is None


def doubled(x):
    return 2 * x


@pytest.mark.parametrize("renamed", ["_CacheLocator", "CompileResultCacheImpl", "_impl_class"])
def test_kernels_still_run_when_numba_renames_its_private_parts(tmp_path, monkeypatch, renamed):
    class DeafCache(caching.FunctionCache):
        def __init__(self, function):
            self._impl_class = caching.CompileResultCacheImpl
            super().__init__(function)

    monkeypatch.setattr(kernel_cache, "_folders", lambda: [tmp_path])
    if renamed == "_impl_class":
        monkeypatch.setattr(caching, "FunctionCache", DeafCache)
    else:
        monkeypatch.delattr(caching, renamed)
    variant = compiled.Variant(doubled, (compiled.types.float64,), deep=False)
    assert variant.load()(1.5) == 3
    assert not variant.can_be_stored and not variant.is_stored()


def test_stored_kernels_run_without_the_compiler_being_imported():
    program = """
        import sys, av, numpy
        from lightsweep.capture.files.yuv import to_pixels
        from lightsweep.processing.geometry.lens import Lens
        from lightsweep.processing.geometry.warp import Warp
        to_pixels(av.VideoFrame(16, 16, "yuv420p"), full_range=False)
        ray = Warp(Lens.centred(9, 9, 5.0)).scene_from_pixels(numpy.array([4, 4]))
        print(ray[2], "numba.np.arraymath" in sys.modules)
    """
    outputs = [subprocess.check_output([sys.executable, "-c", textwrap.dedent(program)]) for _ in range(2)]
    assert outputs[1].split() == [b"1.0", b"False"]
