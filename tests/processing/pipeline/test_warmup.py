"""What a first run waits for."""

import threading

import pytest

from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.images import image_from
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline import warmup
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from lightsweep.processing.pipeline.scheduler import LiveScheduler
from lightsweep.processing.pipeline.warmup import FIRST_FRAME, TRACKING
from lightsweep.processing.runtime.compiled import VARIANTS, Variant


def test_a_live_pan_waits_for_the_kernels_that_its_frames_need(monkeypatch):
    used = set()

    def noting(variant, load):
        if threading.current_thread() is threading.main_thread():
            used.add(variant.function.__name__)
        return load()

    for variant in VARIANTS.values():
        monkeypatch.setattr(variant, "load", lambda v=variant, load=variant.load: noting(v, load))
    scheduler = LiveScheduler()
    monkeypatch.setattr(scheduler, "consider", lambda *_: None)
    mosaicker = Mosaicker(Settings(), scheduler)
    for frame in Simulation(Setup.parse("sim:size=240x180,stops=4,frames=12,sweep=20")).frames():
        assert mosaicker.add(image_from(frame), frame.sequence).status == "fused"
    mosaicker.close()
    assert "accumulate" in used and used <= {*FIRST_FRAME, *TRACKING}, "name it in warmup.py"


@pytest.mark.parametrize("shallow", [True, False])
def test_compiling_begins_before_the_camera_has_said_how_deep_it_is(monkeypatch, shallow):
    sent, begun, ended = [], threading.Event(), threading.Event()

    def delegate(compilers):
        for variant, gives_way in iter(compilers._jobs.get, None):
            sent.append((variant, gives_way))
            variant.settled.set()
            begun.set()
        ended.set()

    monkeypatch.setenv("LIGHTSWEEP_THREADS", "1")
    monkeypatch.setattr(warmup._Compilers, "_delegate", delegate)
    monkeypatch.setattr(Variant, "is_stored", lambda _: False)
    for variant in (declared := warmup._declared("hdr")):
        monkeypatch.setattr(variant, "load", variant.settled.wait)
    warmup.compile_kernels(lambda *_: None, is_shallow=lambda: begun.wait(30) and shallow)
    assert ended.wait(30) and sorted(own.name for own, _ in sent) == sorted(own.name for own in declared)
    urgent = [variant for variant, gives_way in sent if not gives_way]
    assert urgent == [variant for variant, _ in sent[: len(urgent)]]
    assert {variant.function.__name__ for variant in urgent} >= {*FIRST_FRAME, *TRACKING}
    assert any(variant.deep for variant in urgent) != shallow
