import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lightsweep.session.meter import Meter


@given(st.lists(st.floats(0, 5000), min_size=1), st.sampled_from([0.5, 0.99, 1.0]))
def test_a_percentile_is_that_of_the_sorted_latencies(latencies, share):
    meter = Meter()
    for index, latency in enumerate(latencies):
        meter.count(index, latency)
    assert meter.latency_ms(share) == math.ceil(sorted(latencies)[math.ceil(share * len(latencies)) - 1])


def test_the_recent_rate_follows_a_change_and_falls_to_nothing_in_silence():
    meter = Meter()
    for time_s in [k / 10 for k in range(100)] + [10 + k / 50 for k in range(101)]:
        meter.count(time_s, None)
    assert meter.recent_rate_hz(12.0) == pytest.approx(50)
    assert meter.rate_hz() == pytest.approx(200 / 12)
    assert meter.recent_rate_hz(20.0) == 0
    assert meter.latency_ms(0.5) is None
