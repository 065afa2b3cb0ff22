"""Gathers two-light sets from a folder, a recording or a person at the bench, and solves them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lightsweep.bench.bursts import Burst
from lightsweep.bench.guided import SpoiledSetError, Taken, is_linear, take_set
from lightsweep.bench.opening import Source, open_station, refuse_camera_options
from lightsweep.bench.set_folder import CAMERA_FILE, has_sets, next_set_name, read_sets, write_set
from lightsweep.bench.station import Aim, Station
from lightsweep.bench.target import Target, camera_of
from lightsweep.processing.calibration.bench.lamp_set import CheckedSet, LampSet, check_set
from lightsweep.processing.calibration.bench.measurement import Measurement
from lightsweep.processing.calibration.bench.response_fit import BANDS, MeasuredResponse
from lightsweep.processing.calibration.bench.thumbnails import alike, is_dark_beside, outshines
from lightsweep.processing.calibration.bench.two_light import find_faults, measure_two_light, solve_sets
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.profile import Profile
from lightsweep.processing.model.profile_fit import mismatches
from lightsweep.stream.errors import StreamError

_LEAST_SETS = 2  # so that each is tested on a curve that has not seen it
_MOST_SETS = 8  # levels that are still missing by then are beyond this scene
_MOST_STORED_SETS = 200  # bounds the memory, and the time of the fit
_REMEMBERED_BURSTS = 7  # of a recording: a set, with the states that switching passes through
_FIRST_AIM = Aim(0.93, 0.88)  # a few percent clip, which shows the clipping point


@dataclass
class _Gathered:
    camera: Profile = field(default_factory=Profile)
    sets: list[CheckedSet] = field(default_factory=list)

    def add(self, camera: Profile, lamps: LampSet) -> None:
        if len(self.sets) == _MOST_STORED_SETS:
            raise UnusableInputError(f"there are over {_MOST_STORED_SETS} sets; ten are plenty")
        self.camera = camera
        self.sets.append(check_set(lamps))


def calibrate_two_light(source: Source, target: Target, store: Path) -> Measurement:
    """Sets taken live are kept in `store`, and those found there are used."""
    gathered, folder = _Gathered(), Path(source.inputs[0])
    if not source.is_stream and folder.is_dir():
        refuse_camera_options(source)
        for camera, lamps in read_sets(folder, source):
            gathered.add(camera, lamps)
    else:
        with open_station(source) as station:
            if station.control:
                try:
                    _guide(station, source, target, store, gathered)
                except (KeyboardInterrupt, StreamError):
                    if gathered.sets:
                        source.note(f"The finished sets are in {store}; run the same command to go on.")
                    raise
            else:
                for camera, lamps in _recorded_sets(station):
                    gathered.add(camera, lamps)
    if not gathered.sets:
        raise UnusableInputError(
            f"{folder} shows no usable set; hold dark, A, B and both for a second each, at one exposure"
        )
    dark = target.held.findings.get("dark")
    black_level = dark.figures.get("black_level") if dark else None
    return target.save(gathered.camera, measure_two_light(gathered.sets, black_level))


def _guide(station: Station, source: Source, target: Target, store: Path, gathered: _Gathered) -> None:
    station.lock()
    present = camera_of(station.next_frame())
    target.check(present)
    if has_sets(store):
        for camera, lamps in read_sets(store, source):
            gathered.add(camera, lamps)
        _check_same_camera(gathered.camera, present, store)
        station.tell(f"Going on from the sets in {store}; remove that folder to start afresh.")
    elif (
        store.exists()
        and (store.is_file() or any(store.glob("[!.]*")))
        and not (store / CAMERA_FILE).exists()
    ):
        raise UnusableInputError(
            f"{store} is in the way of the sets; move it, or choose another profile name"
        )
    previous = None
    while aim := _next_aim(station, gathered.sets):
        taken = _take_sound_set(
            station, None if source.camera.settings.exposure_us else aim, previous, gathered
        )
        camera, lamps = camera_of(taken.ab.first), _lamp_set(next_set_name(store), taken)
        write_set(store, camera, lamps)
        gathered.add(camera, lamps)
        station.tell(f"Kept as {store / lamps.name}.")
        previous = taken


def _check_same_camera(stored: Profile, present: Profile, store: Path) -> None:
    differences = mismatches(stored, present)
    if differences or stored.size != present.size:
        cause = differences[0].partition(";")[0] if differences else "the frame size differs"
        raise UnusableInputError(
            f"the sets in {store} were taken otherwise ({cause}); "
            "set the camera as it was, or remove that folder to start afresh"
        )


def _take_sound_set(station: Station, aim: Aim | None, previous: Taken | None, gathered: _Gathered) -> Taken:
    while True:
        try:
            taken = take_set(station, aim, previous)
            fault = find_faults([*gathered.sets, check_set(_lamp_set("", taken))])[-1]
        except SpoiledSetError as spoiled:
            fault = str(spoiled)
        if fault is None:
            return taken
        station.tell(fault)
        station.tell("That set is dropped; it will be taken again.")
        previous = None


def _lamp_set(name: str, taken: Taken) -> LampSet:
    return LampSet(name, taken.ab.first.bits, taken.a.mean, taken.b.mean, taken.ab.mean, taken.dark.mean)


def _next_aim(station: Station, sets: list[CheckedSet]) -> Aim | None:
    """The exposure that would bring in the missing levels, or None if no more sets are needed."""
    sound = [lamps for lamps in sets if lamps.fault is None]
    if not sound:
        return _FIRST_AIM
    measured = solve_sets(sound)
    station.tell(_coverage_line(measured))
    missing = (np.flatnonzero(~measured.covered) + 0.5) / BANDS
    if len(sound) >= _MOST_SETS or (len(sound) >= _LEAST_SETS and not len(missing)):
        return None
    if len(missing) and missing[-1] < 0.3:
        return Aim(0.3, 1.5 * missing.mean())
    if len(missing) or not measured.clipped:
        return Aim(0.7, 0.88)
    return Aim(0.93, 0.6)  # another exposure makes the second set a fair test of the first


def _coverage_line(measured: MeasuredResponse) -> str:
    bar = "".join("#" if covered else "." for covered in measured.covered)
    share = measured.covered.mean()
    return f"Grey levels: black [{bar}] white; {share:.0%} covered, good to {measured.band:.2%}."


def _recorded_sets(station: Station) -> Iterator[tuple[Profile, LampSet]]:
    """Looks for two different lightings that are followed by one which outshines both."""
    seen: deque[Burst] = deque(maxlen=_REMEMBERED_BURSTS)
    count = 0
    for burst in station.steady_bursts():
        if seen and burst.first.exposure != seen[-1].first.exposure:
            seen.clear()
        if seen and alike(burst.thumbnail, seen[-1].thumbnail):
            continue
        darkest = min(seen, key=lambda earlier: float(earlier.thumbnail.mean()), default=burst)
        dark = (
            darkest
            if is_dark_beside(darkest.thumbnail, burst.thumbnail, linear=is_linear(burst.first))
            else None
        )
        singles = [
            earlier
            for earlier in seen
            if outshines(burst.thumbnail, earlier.thumbnail)
            and (dark is None or outshines(earlier.thumbnail, dark.thumbnail))
        ]
        others = [earlier for earlier in singles if not alike(earlier.thumbnail, singles[-1].thumbnail)]
        if others and not any(outshines(one.thumbnail, burst.thumbnail) for one in (others[-1], singles[-1])):
            count += 1
            images = others[-1].mean, singles[-1].mean, burst.mean, dark.mean if dark else None
            yield camera_of(burst.first), LampSet(f"set {count}", burst.first.bits, *images)
            seen.clear()
        seen.append(burst)
