"""What a first run waits for."""

import threading

from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.images import image_from
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from lightsweep.processing.pipeline.scheduler import LiveScheduler
from lightsweep.processing.pipeline.warmup import FIRST_FRAME, TRACKING
from lightsweep.processing.runtime.compiled import VARIANTS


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
