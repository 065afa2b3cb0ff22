"""Simulated pans, run through the mosaicker."""

from contextlib import closing
from dataclasses import replace
from functools import cache

from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.images import image_from
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation.optimiser import Optimiser
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from tests.processing.building import true_reconstruction

PLAIN = {"filter": "none", "agc": "hidden"}
SMALL = {"size": (320, 240), "frames": 60, "sweep": 100}


@cache
def filmed(**options):
    """A simulation and its shots."""
    truth = Simulation(Setup(**SMALL | options))
    return truth, [image_from(frame) for frame in truth.frames()]


def unrelated():
    return filmed(path="flat", frames=100, rows=2, filter="none", agc="off")[1][0]


def true_map(truth, shots, keyframes, folder):
    """These frames fused at their true poses and exposures."""
    optimiser = Optimiser(Settings(response="srgb"), shots[0].tags)
    prior = optimiser.prior(shots[0].size, shots[0].channels)
    estimate = replace(prior, reconstruction=true_reconstruction(truth, shots, keyframes))
    planted = Map.blank(optimiser, estimate, folder)
    for number in range(len(keyframes)):
        planted.fuse_keyframe(number)
    return planted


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
