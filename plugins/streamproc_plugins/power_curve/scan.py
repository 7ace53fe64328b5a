"""One turbine's windows in turn: for each a record, its state, its deviation and its energy."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.turbine.alarm import baseline, monitor
from streamproc.physics.turbine.alarm.decision import Test
from streamproc.physics.turbine.power import AT_RATED
from streamproc.plugin import Floats, Ints, kernel, kernel_part
from streamproc_plugins.power_curve import air, ledger, neighbours
from streamproc_plugins.power_curve import expectation as curve
from streamproc_plugins.power_curve import lines as line
from streamproc_plugins.power_curve import state_machine as machine
from streamproc_plugins.power_curve.expectation import Expectation, expect
from streamproc_plugins.power_curve.lines import Record, in_wind, record_of
from streamproc_plugins.power_curve.records import BLOCK
from streamproc_plugins.power_curve.reduction import NO_POWER
from streamproc_plugins.power_curve.state_machine import FREEZING, is_stopped
from streamproc_plugins.power_curve.states import NAMES, State, falls_short, state_of

_OWN = (
    *("deviation", "power", "expected_power", "deviation_z", "energy_lost", "wake_energy_lost", "evidence"),
    *("wind_speed", "ti", "ti_from_power", "air_density", "onset", "loss", "status"),
)
VALUES = (*_OWN, *monitor.VALUES, *ledger.VALUES, "learned")
"""The columns of numbers. The last is left to the caller."""
STATE, ALARM, REMARKS = range(3)
"""The columns of whole numbers."""
_OTHER_FLAGS = "waked", "anemometer_drift", "from_neighbours", "learning", "outside_curve", "no_turbulence"
FLAGS = (*NAMES, "no_wind_speed", *_OTHER_FLAGS, "curve_ti_assumed", "after_calm", "below_curve")
"""What the bits of `REMARKS` stand for."""

_WAKED, _DRIFT, _FROM_NEIGHBOURS, _LEARNING, _OUTSIDE, _NO_TI, _TI_ASSUMED, _AFTER_CALM, _BELOW = (
    1 << bit for bit in range(len(NAMES) + 1, len(FLAGS))
)
_ALARM_VALUES, _LEDGER_VALUES = len(_OWN), len(_OWN) + len(monitor.VALUES)
_CALM = 0.5  # m/s


class Setup(NamedTuple):
    """What holds for all the windows of a scan. Times are in s, and NaN stands for none."""

    window: float
    min_coverage: float
    rate: float
    rated: float
    """kW by the turbine's type; 0 if that gives none."""
    scatter: float
    """Of power, over what one σ_u more wind would bring."""
    own_wind: float
    cross_wind: float
    """σ_v over σ_u; NaN to go by the vane."""
    usual_density: float
    usual_pressure: float
    alarm_loss: float
    alarm_evidence: float
    ti_assumed: float
    learns: float
    settled_from: float
    """The winds in which a learned curve is frozen."""
    settled_to: float
    fit_due: float


@kernel
def scan(
    setup: Setup,
    memory: Any,
    findings: Any,
    alarm: monitor.Arrays,
    models: Floats,
    peers: NDArray[np.bool_],
    lines: Floats,
    hops: Floats,
    wakes: Floats,
    times: Floats,
    first: int,
    values: Floats,
    codes: Ints,
    standings: Floats,
) -> int:
    """Fill the last three from the window `first` on. Returns the window after the last that it did.

    `lines` and `models` have the turbine first, and then its neighbours. `hops` has the line of each window's
    new part, and `wakes` its waked, deficit and power_lost. `times` has its start, the start of its new part,
    the time from which the ledger enters that, and its end. `peers` says which neighbours are of its type.
    It stops after a window that leaves work for Python: a record or a curve to learn, or a new baseline.
    """
    now, finding, model = memory[0], findings[0], models[0]
    rows, work = np.empty((len(lines), neighbours.ROW)), np.empty(2 * len(lines))
    described = np.empty(_LEDGER_VALUES - _ALARM_VALUES)
    test = Test(setup.alarm_loss, setup.alarm_evidence)
    monitor.describe(finding, alarm.means, test, described)
    for w in range(first, len(values)):
        own, start, since, entered, end = lines[0, w], times[w, 0], times[w, 1], times[w, 2], times[w, 3]
        temperature = air.checked_temperature(now, lines, w, end, work)
        density = air.density_of(own, temperature, setup.usual_density, setup.usual_pressure)
        has_wind = own[line.COVERAGE] >= setup.min_coverage
        record = record_of(own, line.WITH_WIND if has_wind else line.WITHOUT_WIND, density)
        at = line.COVERAGE if has_wind else line.POWER_COVERAGE
        standings[w, 0], standings[w, 1] = own[at], own[at + 1]
        if not own[at] >= setup.min_coverage:
            ledger.enter(now, hops[w], entered, end, setup.rate, ledger.NO_CAUSE, math.nan, math.nan)
            continue
        now.highest = max(now.highest, record.power)
        rated = setup.rated or now.highest  # a learned curve runs on beyond what the turbine has ever made
        waked, cost = abs(wakes[w, 0]) > 0, max(wakes[w, 2], 0.0)
        deficit = wakes[w, 1] if waked and wakes[w, 1] == wakes[w, 1] else 0.0
        expected, potential, slowed = expect(model, record), math.nan, False
        may_be_out = is_stopped(record) and not expected.power > 0.5 * rated and rated > 0
        if may_be_out or start >= now.weighed:
            neighbours.find_running(setup, models, lines, w, record, rated, rows)
        if may_be_out:
            potential = rated * neighbours.hidden_outage(record, rows, alarm.table, work)
            slowed = potential == potential and record.wind_speed == record.wind_speed
        if is_stopped(record) and math.isnan(potential) and not model[curve.RATED]:
            power, wind = neighbours.like_power(setup, models, lines, w, peers, rated, work)
            blows = wind > 1.5 * curve.USUAL_CUT_IN and power > 0
            potential = power if blows and neighbours.is_hidden(record, power / rated, wind) else math.nan
        by_neighbours = potential == potential
        state, low = State.UNKNOWN, False
        if by_neighbours or record.wind_speed == record.wind_speed or record.stuck:
            felt, judged = expected, record
            if by_neighbours:
                expected = Expectation(potential, math.nan, math.nan, math.nan)
                state = State.CURTAILED if record.limit < AT_RATED * rated else State.STOPPED
            else:
                if deficit and not setup.own_wind:  # judge it by the wind that reaches it
                    judged = in_wind(record, record.wind_speed * (1 - deficit), record.wind_speed_std)
                    felt = expect(model, judged)
                state = state_of(judged, felt, model[curve.CUT_IN], model[curve.CUT_OUT], rated, setup.window)
            if state == State.CURTAILED and falls_short(record, own[line.MEAN_LIMIT], rated):
                state = State.NORMAL
            state = machine.after_stop(now, state, record, felt.power, rated, start, end)
            tells = state == State.NORMAL and felt.power > 0.05 * rated
            low = tells and _is_low(setup, finding, alarm.table, record.power, felt, rated)
            spared = math.nan
            if low and temperature < machine.THAWED:
                neighbours.find_running(setup, models, lines, w, record, rated, rows)
                spared = _spared(rows, alarm.table)
            low = machine.may_be_ice(now, low, temperature, spared, tells * (end - since))
            machine.follow_ice(now, low, temperature, tells * (end - since))
            if slowed and temperature <= FREEZING:  # cups that slow in frost are iced too
                now.iced, now.against_ice = True, 0.0
            if now.iced and (low or state in (State.STOPPED, State.STARTING)):
                state = State.ICED
            if state in (State.STUCK, State.CUT_OUT):
                level = math.nan if state == State.STUCK else max(record.power, 0.0)
                expected = Expectation(level, math.nan, math.nan, math.nan)
        standard_speed = record.wind_speed * line.to_standard_air(density)
        learning = setup.learns > 0 and not setup.settled_from <= standard_speed <= setup.settled_to
        deviation = z = rotor_ti = math.nan
        if state == State.NORMAL:
            deviation = record.power - expected.power
            z = deviation / math.hypot(setup.scatter * expected.per_std, machine.METER_ERROR * rated)
            rotor_ti = curve.ti_from_power(model, record) if record.power_std >= 0 else math.nan
            sound = not ((low and temperature <= FREEZING) or now.iced or air.awaits_thermometer(now, end))
            if sound and (setup.own_wind or not waked):
                weighs = start >= now.weighed and not learning
                if weighs and neighbours.fill_row(setup, model, own, record, expected, rows[0]):
                    now.weighed = end
                    _weigh(setup, test, now, finding, alarm, rows, temperature, described)
                if setup.learns and start >= now.learn_next and record.power > NO_POWER:
                    now.has_record = learning
                    now.learn_next = now.learn_next if learning else max(end, start + BLOCK)
                    for i in range(len(record)):
                        now.to_learn[i] = record[i]
            state = State.UNDERPERFORMING if finding.on else state
        cause, lost, wake_lost = ledger.NO_CAUSE, 0.0, cost
        if state == State.UNDERPERFORMING:
            loss, cause = monitor.present_loss(finding, alarm.means), ledger.BY_UNDERPERFORMANCE
            lost = min(record.power / (1 - loss), max(rated, record.power)) - record.power
        elif state in (State.STOPPED, State.STARTING, State.CURTAILED, State.ICED):
            hop = record if since == start else record_of(hops[w], line.WITH_WIND, density)
            if math.isnan(expected.power):
                potential, _ = neighbours.like_power(setup, models, lines, w, peers, rated, work)
                by_neighbours, expected = potential == potential, Expectation(potential, *expected[1:])
            elif not by_neighbours:
                potential = _potential(model, alarm.table, record, hop, since == start, expected, rated)
            cause = _cause(now, state, record, hop, since == start, since, end)
            lost = (0.0 if potential < 0 else potential) - (hop.power if hop.power > 0 else 0.0)
            lost, wake_lost = _shares(setup, lost, cost)
        elif state in (State.UNKNOWN, State.STUCK) and is_stopped(record):
            lost = math.nan
        ledger.enter(now, hops[w], entered, end, setup.rate, cause, lost, wake_lost)
        shortfall, cost = _shares(setup, 0.0 if state == State.IDLE else expected.power - record.power, cost)
        ti = record.wind_speed_std / record.wind_speed if record.wind_speed >= _CALM else math.nan
        hours, out = setup.window / 3600, values[w]
        out[0], out[1], out[2], out[3] = deviation, record.power, expected.power, z
        out[4], out[5], out[6] = max(shortfall, 0.0) * hours, cost * hours, finding.evidence
        out[7], out[8], out[9], out[10] = record.wind_speed, ti, rotor_ti, density
        out[11] = finding.onset if finding.on else finding.drift_onset if finding.drift else math.nan
        out[12], out[13] = finding.loss if finding.on else math.nan, hops[w, line.STATUS]
        for i in range(len(described)):
            out[_ALARM_VALUES + i] = described[i]
        ledger.close(now, out[_LEDGER_VALUES:])
        bits = (state != State.NORMAL) << state | _WAKED * waked | _DRIFT * finding.drift
        bits |= _AFTER_CALM * (state == State.STARTING and machine.follows_calm(now, start))
        bits |= _BELOW * finding.below_curve
        if by_neighbours:
            bits |= _FROM_NEIGHBOURS
        elif state not in (State.UNKNOWN, State.STUCK):
            bits |= (_LEARNING if setup.learns else _OUTSIDE) * (learning or math.isnan(expected.power))
            bits |= _NO_TI * math.isnan(record.wind_speed_std) | _TI_ASSUMED * (setup.ti_assumed > 0)
        codes[w, STATE], codes[w, ALARM], codes[w, REMARKS] = state, finding.on, bits
        if now.has_record or finding.accepts or end >= setup.fit_due:
            return w + 1
    return len(values)


@kernel_part
def _is_low(
    setup: Setup, finding: Any, table: Floats, power: float, expected: Expectation, rated: float
) -> bool:
    usual, scatter = baseline.own_level(table, expected.power / rated)
    usual *= expected.power * (1 - finding.loss) * (1 + finding.shift * finding.drift)
    return machine.suggests_ice(power, usual, scatter * expected.power or setup.scatter * expected.per_std)


@kernel_part
def _looks_iced(rows: Floats, i: int, table: Floats) -> bool:
    """Whether the neighbour in this row is far under what is usual for it."""
    power, expected = rows[i, baseline.POWER], rows[i, baseline.EXPECTED]
    return power == power and machine.looks_iced(
        power, expected * baseline.neighbour_level(table, i - 1, expected)
    )


@kernel_part
def _spared(rows: Floats, table: Floats) -> float:
    """The share of the running neighbours that do not look iced; NaN if none runs."""
    running = iced = 0
    for i in range(1, len(rows)):
        running += rows[i, baseline.POWER] == rows[i, baseline.POWER]
        iced += _looks_iced(rows, i, table)
    return 1 - iced / running if running else math.nan


@kernel_part
def _weigh(
    setup: Setup,
    test: Test,
    now: Any,
    finding: Any,
    alarm: monitor.Arrays,
    rows: Floats,
    temperature: float,
    described: Floats,
) -> None:
    """Gather windows into the alarm's blocks. A neighbour counts in one only if it ran freely throughout."""
    sums, seconds = alarm.block, setup.window + now.block_seconds
    for i in range(len(rows)):
        iced = i > 0 and temperature <= FREEZING and _looks_iced(rows, i, alarm.table)
        for column in range(sums.shape[1]):
            value = math.nan if iced else rows[i, column]
            total = value * setup.window + (sums[i, column] if now.block_seconds else 0.0)
            # The last direction serves to choose a sector.
            as_it_is = column == baseline.DIRECTION or not now.block_seconds
            sums[i, column] = total if seconds < BLOCK else value if as_it_is else total / seconds
    now.block_seconds = seconds if seconds < BLOCK else 0.0
    if seconds >= BLOCK:
        monitor.add(finding, alarm, seconds / BLOCK, test, now.weighed)
        monitor.describe(finding, alarm.means, test, described)


@kernel_part
def _potential(
    model: Floats,
    table: Floats,
    record: Record,
    hop: Record,
    is_whole: bool,
    expected: Expectation,
    rated: float,
) -> float:
    """The kW that are usual for the turbine in the hop's wind."""
    potential = expected.power
    if not is_whole and hop.wind_speed >= 0:  # the rotor feels k of this hop's gust, as of any other
        gust = model[curve.FACTOR] * (hop.wind_speed - record.wind_speed)
        potential = expect(model, in_wind(hop, record.wind_speed + gust, hop.wind_speed_std)).power
        potential = potential if potential == potential else expected.power
    return (
        min(potential * baseline.own_level(table, potential / rated)[0], rated)
        if potential > 0
        else potential
    )


@kernel_part
def _cause(
    now: Any, state: int, record: Record, hop: Record, is_whole: bool, start: float, end: float
) -> int:
    """The cause of a hop's loss. A window's state outlasts its cause."""
    stop = state in (State.STOPPED, State.STARTING)
    if not is_whole:
        now.hop_stood = end if hop.off or hop.halted or is_stopped(hop) else now.hop_stood
        ended = start >= now.hop_stood + machine.RAMP if stop else math.isnan(hop.limit) and record.limit >= 0
        if ended and not math.isnan(hop.off):
            return ledger.NO_CAUSE
    return ledger.BY_STOP if stop else ledger.BY_ICE if state == State.ICED else ledger.BY_CURTAILMENT


@kernel_part
def _shares(setup: Setup, shortfall: float, wake_cost: float) -> tuple[float, float]:
    """The kW that fall to the state's cause and to wakes. A free wind's expected power holds both."""
    if setup.own_wind or not (wake_cost > 0 and shortfall == shortfall):
        return shortfall, wake_cost
    cost = min(wake_cost, max(shortfall, 0.0))
    return shortfall - cost, cost
