import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.planning.filters import Graded, Mounting, Occluder, effective_mask, parse_filter
from lightsweep.processing.planning.scan import plan_scan

ACROSS = np.linspace(0, 1, 1001)


def stops(*filters, mounting=None):
    with np.errstate(divide="ignore"):
        return -np.log2(
            effective_mask([parse_filter(text) for text in filters], mounting or Mounting(), ACROSS)
        )


def plan(*filters, focal_px=None, exposure_s=None, **options):
    return plan_scan(stops(*filters, **options), 8, focal_px, 30, exposure_s)


def test_the_papers_examples():
    sixty_fourth = plan("linear:1/64")
    assert sixty_fourth.system_bits == pytest.approx(14)
    assert (sixty_fourth.efficient.samples, sixty_fourth.quality.samples) == (2, 7)
    assert plan("linear:2").quality.samples == 8
    assert round(plan("linear:4").added_bits) == 13
    assert plan("linear:2", "linear:2").added_bits == pytest.approx(plan("linear:4").added_bits)


def test_the_step_and_the_pace():
    paced = plan("linear:7stops", focal_px=500)
    assert paced.quality.step_deg == pytest.approx(90 / 8, rel=0.25)
    assert paced.fastest_deg_s == pytest.approx(30 * paced.quality.step_deg)
    smeared = plan("linear:7stops", exposure_s=0.01)
    assert (smeared.fastest_px_s, smeared.limited_by) == (100, "motion blur")


def test_blur_makes_a_stepped_filter_nearly_linear():
    def ripple(pupil):
        middle = stops("stepped:2:11", mounting=Mounting(pupil=pupil))[200:800]
        return np.std(middle - np.polyval(np.polyfit(range(600), middle, 1), range(600)))

    assert ripple(0.15) < ripple(0) / 5


def test_an_occluder_passes_the_uncovered_segment_of_the_pupil():
    offset = np.array([-0.5, 0, 0.5])  # of the edge from the pupil's centre, in radii
    mask = effective_mask([Occluder()], Mounting(pupil=0.2), 0.9 + 0.1 * offset)
    assert mask == pytest.approx((np.arccos(offset) - offset * np.sqrt(1 - offset**2)) / np.pi, abs=0.003)
    assert 4 < plan("occluder", mounting=Mounting(pupil=0.2)).added_bits < 10


def test_a_filter_longer_than_the_view_is_only_partly_used():
    assert plan("linear:8stops", mounting=Mounting(view=30, length=60)).added_bits == pytest.approx(4)


@settings(max_examples=25)
@given(st.floats(0.1, 6), st.floats(0, 0.5))
def test_a_quality_step_never_crosses_more_than_a_stop(density, pupil):
    lost = -np.log2(effective_mask([Graded(density)], Mounting(pupil=pupil), ACROSS))
    step = int(plan_scan(lost, 8, None, 30, None).quality.step_px)
    assert (lost[step:] - lost[:-step]).max() <= 1.001


@pytest.mark.parametrize(
    "text", ["linear", "linear:-1", "linear:nan", "linear:1/0", "stepped:2:1", "wedge:2"]
)
def test_unknown_filters_are_refused(text):
    with pytest.raises(UnusableInputError, match="use linear:D"):
        parse_filter(text)
