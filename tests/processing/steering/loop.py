"""The planner in a closed loop with the simulator and a mosaicker. Nothing in it depends on real time."""

from collections import deque
from contextlib import closing
from dataclasses import dataclass, replace

from lightsweep.capture.simulator import Simulation
from lightsweep.images import image_from
from lightsweep.processing.model.product import Product
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from lightsweep.processing.steering.ladder import Controls
from lightsweep.processing.steering.planner import ExposurePlanner


@dataclass
class Steered:
    truth: Simulation
    images: list
    plans: list
    product: Product
    keyframes: int


def steered(setup, controls=None, *, reports=True, refine=True, gain_of=float):
    """A camera that never `reports` leaves frames unlabelled while a change is on its way, as a webcam."""
    truth, controls = Simulation(setup), controls or Controls((1, 1e7), (1, 16), lag_frames=setup.lag)
    planner, images, plans = ExposurePlanner(controls), [], []
    first = min(truth.exposure_us(0), 1e6 / setup.rate), 1.0
    on_the_way = deque([first] * (setup.lag + 2), setup.lag + 2)
    with closing(Mosaicker(Settings())) as mosaicker:
        for index in range(truth.count):
            time_us, gain = on_the_way[1]
            image = image_from(truth.frame(index, exposure_us=time_us, gain=gain))
            if not reports:
                changing = len(set(on_the_way)) > 1
                told = None if changing or not (controls.gain_is_linear or gain == 1) else image.exposure
                image = replace(image, exposure=told, exposure_exact=False, changing=changing)
            images.append(image := replace(image, locked=False))
            mosaicker.add(image, index)
            plans.append(plan := mosaicker.plan_exposure(planner, image))
            on_the_way.append(
                (plan.setting.time_us, 1.0 if plan.setting.gain is None else gain_of(plan.setting.gain))
            )
        mosaicker.finish()
        if refine:
            mosaicker.refine(lambda: enumerate(images), lambda *_: None)
        keyframes = len(mosaicker._map.reconstruction.keyframes)
        return Steered(truth, images, plans, mosaicker.product(), keyframes)
