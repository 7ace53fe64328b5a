import numpy as np
import pytest

from benchmarks.site_turbulence_peer import mast_records
from streamproc.physics import site_turbulence

# At 10 m/s: 300 records from the west with σ of 1.0 and 1.4 m/s, and 100 from the north with 0.8 m/s.
RECORDS = [10] * 400, [1.0, 1.4] * 150 + [0.8] * 100, [270] * 300 + [0] * 100
ROW = {"x": [0, 400, 800], "y": [0, 0, 0], "rotor_diameter": 100}


def test_a_row_of_three_turbines_has_the_effective_turbulence_worked_by_hand():
    site = site_turbulence(*RECORDS, **ROW, curve_wind_speed=[3, 25], thrust_coefficient=[0.64, 0.64])
    # West: σ = 1.2 + 1.28 × 0.20033 = 1.4564. A wake adds 10 / (1.5 + 0.8 × 4 / 0.8) = 1.8182: 2.3296 in all.
    # It fills 21.6° of that sector's 30°, which is 0.54 of the time. The second turbine hides the first.
    free = (0.75 * 1.4564**10 + 0.25 * 0.8**10) ** 0.1
    waked = (0.54 * 2.3296**10 + 0.21 * 1.4564**10 + 0.25 * 0.8**10) ** 0.1
    assert site.effective_ti[-1] == pytest.approx(np.array([free, waked, waked]) / 10, rel=1e-4)
    # The classes allow 13.1 I_ref at 10 m/s: 1.572 for C and 2.096 for A. These are 1.416 and 2.191.
    assert site.effective_class == ("C", "A+", "A+")
    # All records: the mean is 1.1, and the variance (0.75 × 1.48 + 0.25 × 0.64 − 1.21) × 400 / 399.
    assert site.representative_ti[-1] == pytest.approx((1.1 + 1.28 * 0.24526) / 10, rel=1e-4)
    assert (site.turbulence_class, site.ti[-1]) == ("C", pytest.approx(0.11))


def test_steel_feels_a_wake_less_than_blades_and_a_turbine_beyond_ten_diameters_not_at_all():
    steel, blades = (site_turbulence(*RECORDS, **ROW, woehler_exponent=m).effective_ti[-1] for m in (4, 10))
    assert steel[0] < steel[1] < blades[1]
    apart = site_turbulence(*RECORDS, x=[0, 1010], y=[0, 0], rotor_diameter=100).effective_ti[-1]
    assert apart == pytest.approx([blades[0]] * 2)


def test_a_real_mast_has_brightwinds_counts_and_intensities(data):
    site = site_turbulence(*mast_records(data).T)
    rows = np.searchsorted(site.wind_speed, [5, 10, 15])
    assert site.count[rows].tolist() == [1121, 601, 291]
    assert site.ti[rows] == pytest.approx([0.12614350, 0.11794021, 0.11332447])
    assert site.representative_ti[rows] == pytest.approx([0.19126, 0.16155, 0.15135], rel=0.02)  # its 90 %
    assert site.sector_count.sum(axis=0).tolist() == [
        320,
        89,
        333,
        103,
        0,
        1042,
        1614,
        429,
        0,
        1116,
        4373,
        528,
    ]


@pytest.mark.parametrize(
    "records", [([np.nan], [1]), ([2] * 50, [1] * 50), ([10] * 9, [1] * 9), ([5] * 50, [1] * 50)]
)
def test_without_enough_strong_wind_there_is_no_class(records):
    site = site_turbulence(*records, [270] * len(records[0]), **ROW)
    assert (site.turbulence_class, site.effective_class) == (None, (None,) * 3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"wind_speed_std": [1]}, "equally long"),
        ({"wind_speed": [-999] * 400}, "outside"),
        ({"wind_direction": None}, "wakes need"),
        ({"x": [8.1, 8.2, 8.3]}, "x and y in m"),
        ({"thrust_coefficient": [0.8]}, "go together"),
    ],
)
def test_wrong_input_is_refused_in_words(change, words):
    given = dict(zip(("wind_speed", "wind_speed_std", "wind_direction"), RECORDS, strict=True))
    with pytest.raises(ValueError, match=words):
        site_turbulence(**given | ROW | change)
