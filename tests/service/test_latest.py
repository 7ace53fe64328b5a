"""The recent results that the live page draws."""

from dataclasses import replace

from streamproc.core.results import Result
from streamproc.sinks.latest import Latest
from tests.service.bench import farm


def result(time, **values):
    return Result(
        time, "t", "A", "wind_stats", 30.0, {}, "suspect", ["calm"], {"x": time / 7, "n": 1} | values
    )


def test_the_last_sixty_come_back_as_they_were_with_arrays_only_in_the_newest():
    latest, given = Latest(farm()), [result(float(t), array=[1.0, None], state="on") for t in range(100)]
    latest.add([*given[:99], replace(given[99], flags=["incomplete"]), given[99], given[5]])
    assert (
        latest.history("A") == [result(float(t), array=None, state="on") for t in range(40, 99)] + given[99:]
    )
    assert latest.current() == given[99:]


def test_results_with_other_values_are_not_given_each_others_names():
    latest = Latest(farm())
    latest.add([result(1.0, a=1), result(2.0, a=2), newest := result(3.0, b=3)])
    assert latest.history("A") == [newest]
