"""Leads a person through one two-light set, watching the picture to see what they have done."""

from collections.abc import Callable
from dataclasses import dataclass

from lightsweep.bench.bursts import Burst
from lightsweep.bench.station import Aim, Station, Step, level_at, until_brighter_than
from lightsweep.processing.calibration.bench.lamp_set import moved_camera, shows_room_light
from lightsweep.processing.calibration.bench.thumbnails import alike, is_dark_beside, outshines
from lightsweep.processing.errors import UnusableInputError
from lightsweep.stream.frame import Frame, in_ms

_LOCK_TRIES = 3  # a lamp that is switched too early fails one try, but hardly all
_ARRANGING_PATIENCE = 3  # a hand that moves a lamp pauses for longer than one that flips a switch
_LIT = 0.15  # of white: the least that the bright parts must reach


class SpoiledSetError(Exception):
    """The set must be taken again. The message is the kind of mistake, a colon, and the remedy."""


class _RearrangedError(Exception):
    """There is more light than when the exposure was set."""


@dataclass(frozen=True)
class Taken:
    """One set: both lamps off, each alone, and both on."""

    dark: Burst
    a: Burst
    b: Burst
    ab: Burst


def is_linear(frame: Frame) -> bool:
    """A guess, before the response is known: cameras give more than 8 bits mostly for measurement."""
    return frame.transfer == "linear" or (frame.transfer is None and frame.bits > 8)


def take_set(station: Station, aim: Aim | None, previous: Taken | None) -> Taken:
    """`aim` of None leaves the exposure alone. The lamps must differ from those in `previous`."""
    if previous is None:
        station.tell("Switch both lamps on, and the room lights off.", "ab")
    else:
        station.tell("Keep both lamps on, and move one of them, or the things in view.", "arrange")
        station.wait(lambda burst: _not_rearranged(burst, previous), patience=_ARRANGING_PATIENCE)
    while True:
        watch = _Watch(station, _expose_and_lock(station, aim))
        try:
            return watch.run()
        except _RearrangedError:
            station.tell("The light has changed; setting the exposure again.")


def _not_rearranged(burst: Burst, previous: Taken) -> str | None:
    if not outshines(burst.thumbnail, previous.dark.thumbnail):
        return "wrong lamp: it is dark; switch both lamps on for the next set"
    return "" if alike(burst.thumbnail, previous.ab.thumbnail) else None


def _expose_and_lock(station: Station, aim: Aim | None) -> Burst:
    """Returns the picture with both lamps on, at an exposure that was seen to hold."""
    failures = 0
    while failures < _LOCK_TRIES:
        station.lock()
        both = station.meter(aim, station.take()) if aim else station.take()
        if level_at(both, 0.99) < _LIT:
            station.tell("The picture is too dark; switch both lamps on, or bring them closer.")
            station.wait(until_brighter_than(both))
        elif station.exposure_us is None:
            station.tell(
                "The exposure cannot be set from here; fix it on the camera, with highlights just clipped."
            )
            return both
        elif _lock_holds(station, both):
            clipped = (both.first.pixels >= 0.98 * (2**both.first.bits - 1)).mean()
            station.tell(
                f"Exposure is locked at {in_ms(station.exposure_us)} and holds; {clipped:.0%} clips."
            )
            if not 0.001 < clipped < 0.4 and aim is None:
                station.tell(
                    f"A few percent should clip; move the lamps {'back' if clipped > 0.1 else 'closer'}."
                )
            return both
        else:
            failures += 1
    raise UnusableInputError(
        "slipped lock: the picture does not follow the exposure time, so something is still automatic; "
        "turn off the camera's own gain, backlight and HDR controls, and leave the lamps on until asked"
    )


def _lock_holds(station: Station, both: Burst) -> bool:
    """Hidden auto-exposure would undo a change of exposure time, or not return to the same picture."""
    locked_us = station.exposure_us
    assert locked_us
    if not (station.expose(locked_us / 2) or station.expose(locked_us * 2)):
        return alike(station.take().thumbnail, both.thumbnail)
    changed = station.take()
    station.expose(locked_us)
    return not alike(changed.thumbnail, both.thumbnail) and alike(station.take().thumbnail, both.thumbnail)


class _Watch:
    """Asks for each lighting in turn, and waits for a steady picture that can be it.

    The `_not_...` methods are the objections that `Station.wait` takes.
    """

    def __init__(self, station: Station, both: Burst) -> None:
        self._station, self._both = station, both
        self._seen: dict[Step, Burst] = {}
        self._a_went_off = False

    def run(self) -> Taken:
        self._ask("dark", "Switch both lamps off.", self._not_dark)
        self._ask("a", "Switch lamp A on.", self._not_one_lamp)
        self._ask("b", "Switch lamp A off and lamp B on.", self._not_the_other)
        self._ask("ab", "Switch lamp A on too, so that both are on.", self._not_both)
        seen = self._seen
        if shows_room_light(seen["dark"].thumbnail):
            self._station.tell(
                "room light: it shows in the dark picture and will be taken off; less is better"
            )
        return Taken(seen["dark"], seen["a"], seen["b"], seen["ab"])

    def _ask(self, step: Step, words: str, objection: Callable[[Burst], str | None]) -> None:
        self._station.tell(words, step)
        burst = self._seen[step] = self._station.wait(lambda burst: objection(self._locked(burst)))
        if step != "dark" and (moved := moved_camera(self._both.mean, burst.mean)):
            raise SpoiledSetError(moved)
        if step in ("a", "b") and outshines(burst.thumbnail, self._both.thumbnail):
            raise SpoiledSetError(
                "slipped lock: one lamp looks brighter than both did; neither exposure nor lamps may change"
            )

    def _locked(self, burst: Burst) -> Burst:
        if burst.first.exposure != self._both.first.exposure:
            raise SpoiledSetError("slipped lock: the camera's settings changed; let nothing else control it")
        return burst

    def _shows(self, burst: Burst, step: Step) -> bool:
        return alike(burst.thumbnail, self._seen[step].thumbnail)

    def _not_dark(self, burst: Burst) -> str | None:
        if outshines(burst.thumbnail, self._both.thumbnail):
            raise _RearrangedError
        if is_dark_beside(burst.thumbnail, self._both.thumbnail, linear=is_linear(burst.first)):
            return None
        return (
            ""
            if alike(burst.thumbnail, self._both.thumbnail)
            else "wrong lamp: one is still on, or the room is too bright"
        )

    def _not_one_lamp(self, burst: Burst) -> str | None:
        if outshines(self._seen["dark"].thumbnail, burst.thumbnail) and not outshines(
            burst.thumbnail, self._seen["dark"].thumbnail
        ):
            self._seen["dark"] = burst  # what passed for dark was a weak lamp
        if not outshines(burst.thumbnail, self._seen["dark"].thumbnail):
            return ""
        return (
            "wrong lamp: both are on; switch one off"
            if alike(burst.thumbnail, self._both.thumbnail)
            else None
        )

    def _not_the_other(self, burst: Burst) -> str | None:
        if not self._shows(burst, "a"):
            self._a_went_off = True
            return self._not_one_lamp(burst)
        return "wrong lamp: that is lamp A again; use the other one" if self._a_went_off else ""

    def _not_both(self, burst: Burst) -> str | None:
        if self._shows(burst, "a"):
            return "wrong lamp: only lamp A is on; switch B on too"
        return "" if self._shows(burst, "b") or self._shows(burst, "dark") else None
