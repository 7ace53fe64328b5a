"""TurbSim's wind → lidar → Mosquitto → streamproc → feed-forward pitch and ROSCO in OpenFAST, in lock step.

make openfast [ARGS="SEED ..."]

Without seeds it takes Task 52's six, and writes its tables into the manual.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.closed_loop import steady_pitch
from benchmarks.live_preview import live_preview
from benchmarks.openfast import turbine, wind
from benchmarks.openfast.programs import KEPT
from benchmarks.openfast.turbine import SECONDS, SETTLING, STEP
from benchmarks.validation_page import table, write_table
from examples.feed_forward import FeedForward
from streamproc.testing.driving import START

SEEDS = range(1801, 1807)
SCORES = {
    "speed": ("σ of rotor speed", "{:.3f} rpm"),
    "travel": ("Pitch travel", "{:.0f}°"),
    "power": ("Mean power", "{:.0f} kW"),
    "tower": ("Fatigue at the tower's foot", "{:.1f} MNm"),
    "blade": ("Fatigue at the blade's root", "{:.1f} MNm"),
}


def shots(field):
    """A function of the time and the nacelle's speed, which gives a beam's velocities when it is due."""
    still = field.radial_velocities()

    def measure(seconds, motion):
        shot, rest = divmod(round(seconds / STEP), round(wind.SHOT / STEP))
        return shot, None if rest else still[shot % len(still)] + motion * wind.COSINE

    return measure


def run(field, feed_forward, previews=()):
    """The scores, and the error of the previews, which `feed_forward` lists as time of arrival and speed."""
    with tempfile.TemporaryDirectory() as folder:
        scores = turbine.run(Path(folder, "case"), field.file, feed_forward)
    arrival, speed = np.reshape([row for row in previews if SETTLING <= row[0] <= SECONDS], (-1, 2)).T
    errors = speed - field.rotor_wind(arrival)
    return scores | ({"error": np.abs(errors).mean(), "bias": errors.mean()} if len(errors) else {})


def alone(field, pitch):
    return run(field, lambda seconds, motion: 0.0)


def with_baseline(field, pitch):
    measure, baseline, previews = shots(field), wind.Baseline(STEP), []

    def feed_forward(seconds, motion):
        if (radial := measure(seconds, motion)[1]) is not None:
            baseline.take(radial)
        previews.append((seconds + 2, baseline.step()))
        first, last = np.interp([previews[0][1], previews[-1][1]], *pitch.T)
        return last - first

    return run(field, feed_forward, previews)


def with_preview(field, pitch):
    measure, example, messages, previews = shots(field), FeedForward(pitch), [], []

    def feed_forward(seconds, motion):
        shot, radial = measure(seconds, motion)
        if radial is not None:
            time, beam, gates = START + shot * wind.SHOT, shot % len(wind.BEAMS), len(wind.GATES)
            rows = {"time": [time] * gates, "beam": [beam] * gates, "range": wind.GATES}
            messages.append(("wind/task52/L/data", json.dumps(rows | {"radial_velocity": radial.tolist()})))
            if shot and time.is_integer():
                example.take(payload := exchange(messages, time))
                messages.clear()
                if (values := json.loads(payload)["values"])["lead_time"]:
                    previews.append((seconds + values["lead_time"], values["rotor_wind_speed"]))
        return example.offset(START + seconds)

    with live_preview(wind.SITE) as exchange:
        return run(field, feed_forward, previews)


def kept(control, field, pitch):
    file = KEPT / f"{field.file.stem}_{control.__name__}.json"
    if not file.exists():
        file.write_text(json.dumps(control(field, pitch)))
    return json.loads(file.read_text())


def main(seeds):
    pitch, runs = steady_pitch("IEA 15 MW"), []
    for seed in seeds or SEEDS:
        field = wind.Field(seed)
        runs.append(
            [kept(alone, field, pitch), kept(with_baseline, field, pitch), with_preview(field, pitch)]
        )
        print(seed, runs[-1], file=sys.stderr, flush=True)
    means = [
        {name: np.mean([run[name] for run in own]) for name in own[0]} for own in zip(*runs, strict=True)
    ]

    def changes(name, own):
        return [f"{100 * (run[name] / own[0][name] - 1):+.1f} %" for run in own[1:]]

    rows = [
        [title, form.format(means[0][name]), *changes(name, means)] for name, (title, form) in SCORES.items()
    ]
    rows += [["Mean absolute error of the preview", "", *(f"{run['error']:.3f} m/s" for run in means[1:])]]
    rows += [["Its bias", "", *(f"{run['bias']:+.2f} m/s" for run in means[1:])]]
    each = [
        [s, f"{own[0]['speed']:.3f} rpm", *changes("speed", own)]
        for s, own in zip(seeds or SEEDS, runs, strict=True)
    ]
    controls = ["ROSCO alone", "With Task 52's baseline", "With `preview`"]
    for heading, first, lines in ("In OpenFAST", "", rows), ("Rotor speed by seed", "Seed", each):
        if seeds:
            print(table([first, *controls], lines))
        else:
            write_table("control", heading, [first, *controls], lines)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]])
