import pytest
from hypothesis import given
from hypothesis import strategies as st

from lightsweep.capture.camera import Wish
from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.stream.errors import BadSourceError


@pytest.mark.parametrize(
    "setup",
    [
        Setup(),
        Setup(scene="my room.exr", size=(160, 90), passer_by=True, covered=(3, 9), colour=False, rate=12.5),
        Setup(response=(0.0, 0.2, 1.0), filter="polariser", angles=(-45.0, 90.0), strips=3),
        Setup(response="gamma:2.4", scene="lamps", mistake="wrong-lamp"),
    ],
)
def test_the_text_gives_the_setup_back(setup):
    assert Setup.parse(str(setup)) == setup


def test_the_text_is_forgiving():
    expected = Setup(scene="a.HDR", passer_by=True, colour=False, filter="polariser", filter_angle=90)
    assert Setup.parse("sim: a.HDR, passer-by, Color=no, filter=Polarizer, filter-angle = 90,") == expected


def test_a_wish_wins_over_the_text():
    setup = Setup.parse("sim:size=64x48,bits=10", Wish("Mono12", (80, 60), 15))
    assert setup == Setup(size=(80, 60), colour=False, bits=12, rate=15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("stpos=3", "did you mean stops"),
        ("stops=many", "give a number"),
        ("stops=nan", "give a number"),
        ("bits=7", "from 8 to 16"),
        ("seed=1,seed=2", "given twice"),
        ("path=zigzag", "one of pan, circle"),
        ("size=9000x9000", "4096x2160"),
        ("covered=3", "two numbers"),
        ("response=log", "use linear, srgb"),
        ("response=1:0.5:0", "does not rise"),
        ("scene=garden", "no scene 'garden'"),
        ("scene=absent.exr", "does not exist"),
        ("scene=room,path=flat", "only with each other"),
        ("filter=spectral,colour", "needs a grey camera"),
        ("fov=110,distortion=-0.3", "folds the picture"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(BadSourceError, match=cause):
        Simulation(Setup.parse(f"sim:{options}"))


@given(st.lists(st.tuples(st.sampled_from(list(vars(Setup()))), st.text("0123456789.:xe-no ", max_size=6))))
def test_any_text_gives_a_setup_or_a_message(items):
    try:
        setup = Setup.parse("sim:" + ",".join(map("=".join, items)))
    except BadSourceError as error:
        assert "\n" not in str(error)
    else:
        assert Setup.parse(str(setup)) == setup
