import cv2
import pytest


@pytest.fixture(autouse=True, scope="module")
def _opencv_on_one_thread():
    """As under the command. Test processes side by side already fill the cores."""
    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    yield
    cv2.setNumThreads(before)
