import numpy as np
import pytest
from gust_factor import GustFactor

from streamproc.testing import batch, check_plugin, run


def test_it_conforms():
    check_plugin(GustFactor)


def test_a_three_second_gust_counts_in_full():
    u = np.full(600, 10.0)
    u[300:330] = 15.0
    site = {
        "site": "test",
        "screening": {"stuck": False},
        "assets": {"S1": {"kind": "sonic", "rate": 10}},
        "plugins": {"gust_factor": {"window": "1min", "every": "1min"}},
    }
    (result,) = run(site, [batch("S1", 10, u=u, v=0 * u, w=0 * u)], [GustFactor])
    assert result.values["gust_factor"] == pytest.approx(15 / 10.25)
