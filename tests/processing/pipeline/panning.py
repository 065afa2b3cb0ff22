"""Simulated pans, run through the mosaicker."""

from contextlib import closing
from functools import cache

from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.images import image_from
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.mosaicker import Mosaicker

SMALL = {"size": (320, 240), "frames": 60, "sweep": 100}


@cache
def filmed(**options):
    """A simulation and its shots."""
    truth = Simulation(Setup(**SMALL | options))
    return truth, [image_from(frame) for frame in truth.frames()]


def fed(shots, **settings):
    mosaicker = Mosaicker(Settings(**settings))
    for index, shot in enumerate(shots):
        mosaicker.add(shot, index)
    mosaicker.finish()
    return mosaicker


def mosaic(shots, *, refine=True, **settings):
    with closing(fed(shots, **settings)) as mosaicker:
        if refine:
            mosaicker.refine(lambda: enumerate(shots), lambda *_: None)
        return mosaicker.product()


def statuses(product):
    return [frame.status for frame in product.frames]
