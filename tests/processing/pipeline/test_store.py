"""Which keyframes stay in memory."""

from contextlib import closing

import numpy as np

from lightsweep.processing.pipeline import store, tuning


def test_the_keyframes_that_were_last_used_are_not_decoded_again(tmp_path, monkeypatch):
    decoded, read = [], store.read_keyframe
    monkeypatch.setattr(store, "read_keyframe", lambda folder, k: decoded.append(k) or read(folder, k))
    monkeypatch.setattr(tuning, "RECENT_BYTES", 1)
    with closing(store.KeyframeStore(tmp_path)) as keyframes:
        for index in range(tuning.RECENT_FRAMES + 1):
            keyframes.save(np.full((8, 8, 3), index, np.uint8), index)
        keyframes.flush()
        asked = [1, 0, 0, 1, 2]
        assert [keyframes.pixels(index)[0, 0, 0] for index in asked] == asked
    assert decoded == [0, 2]
