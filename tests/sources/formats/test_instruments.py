"""WindCube v1 and profiles, Galion, LI-COR, and Halo's decimal commas. The numbers are made up."""

import io
import zipfile

import numpy as np
import pytest

from streamproc.core.errors import InputError

T0 = 1706745600  # 2024-02-01T00:00:00Z
PROFILE = {"kind": "lidar", "mode": "profile", "heights": [40, 80]}
STATISTICS = PROFILE | {"period": "10min", "stamp": "end"}
VAD = {"kind": "lidar", "mode": "vad"}


def tabbed(*rows):
    return "".join("\t".join(map(str, row)) + "\r\n" for row in rows)


def first_version(heights=(40, 80)):
    names = [f"{name}{n}" for n in (1, 2) for name in ("Vhm", "dVh", "VhMax", "Azim", "CNRm", "Avail.")]
    return tabbed(
        ["HeaderLength=1"],
        ["Altitudes(m)=", *heights],
        ["Date", "Tm", *names],
        ["01/02/2024 00:10:00", 4.2, 6.5, 0.7, 9.0, 240.0, -8.0, 100, 7.5, 0.8, 9.9, 245.0, -9.0, 95],
        ["01/02/2024 00:20:00", 4.2, 6.6, 0.7, 9.0, 241.0, -8.0, 100, 30.1, 0.8, 9.9, 12.0, -25.0, 1],
    )


def test_a_v1_file_has_its_heights_in_the_header_and_the_day_first(read):
    got = read(first_version(), L=STATISTICS)
    assert (got.time[0], got.wind_speed_40[0], got.wind_speed_std_80[0]) == (T0 + 600, 6.5, 0.8)
    assert got.wind_direction_80[0] == 245
    with pytest.raises(InputError, match="lists 1 heights"):
        read(first_version([40]), L=STATISTICS)


def test_a_record_with_little_availability_is_missing_at_that_height_only(read):
    got = read(first_version(), L=STATISTICS)
    assert np.isnan([got.wind_speed_80[1], got.wind_direction_80[1]]).all() and got.wind_speed_40[1] == 6.6


@pytest.mark.parametrize(
    ("rate", "winds"), [(1, [0, 1, 2, 3, 5, 6, 7, 8]), (1.25, [0, 1, 2, 3, 3, 5, 6, 7, 8, 8])]
)
def test_the_vertical_beams_lines_are_no_gaps_in_a_profile(read, rate, winds):
    lines = [
        [f"2024/02/01 00:00:{0.8 * i:05.2f}", (0, 90, 180, 270, "V")[i % 5], "NaN" if i % 5 == 4 else i]
        for i in range(10)
    ]
    got = read(tabbed(["Timestamp", "Position", "40m Wind Speed (m/s)"], *lines), L=PROFILE | {"rate": rate})
    assert got.wind_speed_40.tolist() == winds


GALION = tabbed(
    ["Filename:", "a.scn"],
    ["Rays in scan:", 1],
    ["Range gate", "Doppler", "Intensity", "Ray time", "Az", "El", "Pitch", "Roll"],
    [0, -2.5, 1.1, "2024-02-01 00:00:01.500", 45.0, 60.0, 0.1, 0.0],
    [1, 17.5, 1.001, "2024-02-01 00:00:01.500", 45.0, 60.0, 0.1, 0.0],
)


def test_a_galion_scan_has_angles_and_its_weak_gates_are_invalid(read):
    got = read(GALION, L=VAD | {"columns": {"range": {"scale": 30, "offset": 15}}})
    assert (got.time[0], got.azimuth[0], got.elevation[0], got.cnr[0]) == (
        T0 + 1.5,
        45,
        60,
        pytest.approx(-10),
    )
    assert (got.range.tolist(), got.radial_velocity[0], got.valid.tolist()) == ([15, 45], -2.5, [1, 0])


def test_a_galions_gate_numbers_are_not_taken_for_metres(read):
    with pytest.raises(InputError, match="scale: 30, offset: 15"):
        read(GALION, L=VAD)


def ghg(metadata):
    names = [
        "DATAH",
        "Seconds",
        "Nanoseconds",
        "Date",
        "Time",
        *(f"Aux {i} - {x} (m/s)" for i, x in enumerate(("U", "V", "W", "SOS"), 1)),
    ]
    names += ["U (m/s)", "V (m/s)", "W (m/s)", "CHK"]
    rows = [
        ["DATA", T0, i * 10**8, "2024-02-01", f"01:00:00:{i}00", 3.0, 2.5, 2.5, 340.0, 5.5, 0.5, 0.1, 217]
        for i in range(3)
    ]
    samples = tabbed(["Model:", "LI-7200"], ["Timezone:", "Etc/GMT-1"], names, *rows)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in {
            "a.data": samples,
            "a.metadata": metadata,
            "a-biomet.data": "x",
            "a-biomet.metadata": "x",
        }.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def test_a_ghg_archive_gives_the_digital_anemometer_by_default(read):
    got = read(ghg("[Site]\n"), S={"kind": "sonic", "rate": 10})
    assert got.time - T0 == pytest.approx([0, 0.1, 0.2], abs=1e-6)
    assert (got.u[0], got.v[0], got.w[0], got.temperature[0]) == (5.5, 0.5, 0.1, pytest.approx(14.5, abs=0.1))


def test_the_metadata_choose_the_analogue_input_and_give_its_gain(read):
    metadata = "col_5_variable=u\ncol_5_conversion=gain_offset\ncol_5_a_value=24\ncol_5_b_value=-60\n"
    assert read(ghg(metadata), S={"kind": "sonic", "rate": 10}).u[0] == 12


def test_a_halo_file_with_decimal_commas_gives_the_same_rays(read, data):
    text = next(data.glob("lidar/halo_hpl/soverato*")).read_bytes()
    plain, commas = read(text, L=VAD), read(text.replace(b".", b","), L=VAD)
    assert (commas.range[0], commas.radial_velocity[0], commas.time.tolist()) == (
        15,
        -0.5351,
        plain.time.tolist(),
    )


def test_a_profiles_wind_under_the_headers_cnr_threshold_is_missing(read):
    text = tabbed(
        ["CNRThreshold=-23"],
        ["Timestamp", "Position", "40m CNR (dB)", "40m Wind Speed (m/s)"],
        ["2024/02/01 00:00:00.00", 0, -10.5, 8.5],
        ["2024/02/01 00:00:01.00", 90, -30.5, 31.5],
    )
    assert np.nan_to_num(read(text, L=PROFILE | {"rate": 1}).wind_speed_40).tolist() == [8.5, 0]


def test_a_v1_files_levels_go_by_their_numbers_and_not_by_their_order(read):
    lines = first_version().splitlines()
    turned = tabbed(*[line.split("\t")[:: 1 if i < 2 else -1] for i, line in enumerate(lines)])
    assert read(turned, L=STATISTICS).wind_speed_40.tolist() == [6.5, 6.6]


def test_a_halo_header_may_give_the_distance_between_its_gates(read):
    header = [
        "Number of gates:\t3",
        "Range gate length (m):\t30.0",
        "Start time:\t20240201 00:00:01.00",
        "Range of measurement (center of gate) = Gate length / 2 + (range gate x 3)",
        "****",
        "0.00030000 45.00 60.00",
    ]
    text = "\n".join([*header, *(f"{gate} 1.5 1.2 1.0E-6" for gate in range(3)), ""])
    assert read(text, L=VAD).range.tolist() == [15, 18, 21]
