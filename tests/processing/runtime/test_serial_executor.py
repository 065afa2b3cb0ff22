import threading
from contextlib import closing
from functools import partial

import pytest

from lightsweep.processing.runtime.serial_executor import SerialExecutor


def test_errands_run_in_order_while_the_caller_goes_on():
    gate, done = threading.Event(), []
    with closing(SerialExecutor("test")) as errands:
        errands.send(partial(gate.wait, 60))
        for number in range(3):
            errands.send(partial(done.append, number))
        errands.flush(leave=4)
        assert done == []
        gate.set()
        errands.flush()
        assert done == [0, 1, 2]


def test_a_run_of_failures_is_reported_once_and_later_errands_still_run():
    done = []
    with closing(SerialExecutor("test")) as errands:
        for text in ("first", "second"):
            errands.send(partial(int, text))
        with pytest.raises(ValueError, match="first"):
            errands.flush()
        errands.send(partial(done.append, "later"))
        errands.flush()
    assert done == ["later"]
