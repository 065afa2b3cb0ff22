import os
import subprocess
import sys
import textwrap

from numba.core.caching import NullCache

from lightsweep.processing.runtime import kernel_cache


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
    assert isinstance(kernel_cache.cache_for(textwrap.dedent, None), NullCache)
