import pytest

from lightsweep.capture.camera import Wish
from tests.capture.camera_contract import CameraContract


class TestSimulator(CameraContract):
    wish = Wish(size=(96, 64), rate_hz=200)
    exposures_us = (500, 8000)

    @pytest.fixture
    def source(self):
        return "sim"
