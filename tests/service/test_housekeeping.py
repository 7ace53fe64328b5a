"""How often a checkpoint is written."""

import time

import numpy as np
import pytest

from streamproc.service import housekeeping
from tests.service.test_late_samples import HOUR, farm, rows


@pytest.mark.parametrize(("megabytes", "seconds"), [(0, 30), (5, 140), (20, 300)])
def test_a_large_checkpoint_is_written_less_often(megabytes, seconds, monkeypatch):
    with farm() as site:
        wake = site.pipeline.engine.plugins_of("A")["wake"]
        wake.save = lambda: {"learned": np.zeros(megabytes * 1_000_000, np.uint8)}
        site.send(list(rows("AB", 0, HOUR)))
        began, checkpoint, written = time.monotonic(), site.pipeline.checkpoint, []
        clock = [began]
        site.pipeline.checkpoint = lambda: written.append(clock[0] - began) or checkpoint()
        monkeypatch.setattr(housekeeping, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
        housekeeping.time.time = time.time
        for second in range(5, 320, 5):
            clock[0] = began + second
            site.house.do_what_is_due(is_busy=False)
    assert written[0] == pytest.approx(seconds, abs=6)
    assert np.diff([0, *written]) == pytest.approx(seconds, abs=6)
