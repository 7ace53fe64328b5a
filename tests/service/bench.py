"""The service's pipeline and its watch on a simulated clock, with no thread and no socket."""

import json
import math
from itertools import chain

from streamproc.core.messages import Message
from streamproc.service.liveness import Watch
from streamproc.service.pipeline import Pipeline
from streamproc.store import Store
from streamproc.testing.driving import START
from tests.engine.test_joins import Echo, Rank
from tests.probes import plan_of

IDLE = 10
SHORT = {"window": 30, "every": 10}


def farm(names="ABC", plugins=("wind_stats", "rank", "echo"), assets=(), **site):
    turbines = {name: {"kind": "turbine"} for name in names} | dict(assets)
    chosen = plugins if isinstance(plugins, dict) else dict.fromkeys(plugins, SHORT)
    return plan_of(turbines, chosen, [Rank, Echo], **{"idle_timeout": IDLE} | site)


def sample(second, stamp=None, **more):
    time = START + (second if stamp is None else stamp)
    return {"time": time, "wind_speed": 8 + math.sin(second / 3), "power": 900.0} | more


class Bench:
    """`published` has each result after the second at which it came."""

    def __init__(self, folder, plan):
        self.store, self.second, self.published = Store(folder), 0, []
        self.start(plan)

    def start(self, plan):
        self.pipeline = Pipeline(plan, self.store)
        self.published += [(self.second, result) for some in self.pipeline.recover() for result in some]
        self.watch = Watch(self.pipeline, lambda: START + self.second)

    def restart(self, plan=None):
        self.pipeline.checkpoint()
        self.start(plan or self.pipeline.engine.plan)

    def tick(self, payloads):
        """One second, with a payload for each of some assets or topics, or a list of messages."""
        self.second += 1
        messages = (
            payloads
            if isinstance(payloads, list)
            else [
                Message(
                    START + self.second, key if "/" in key else f"wind/t/{key}/data", json.dumps(x).encode()
                )
                for key, x in payloads.items()
                if x is not None
            ]
        )
        results = [*chain(*self.pipeline.turns(self.store.append(messages), messages))] if messages else []
        self.published += [(self.second, result) for result in results + self.watch.look(False)]

    def run(self, until, names="ABC", **others):
        """Healthy samples of `names`, and for the others what their function of the second gives."""
        while (second := self.second) < until:
            self.tick({name: sample(second) for name in names} | {n: f(second) for n, f in others.items()})

    def results(self, asset, plugin):
        """Those that stand, by the second at which their window ends."""
        return {round(r.time - START): r for _, r in self.published if (r.asset, r.plugin) == (asset, plugin)}

    def delays(self, asset, plugin):
        """By window, the seconds until its first result."""
        found = (
            (at, round(r.time - START)) for at, r in self.published if (r.asset, r.plugin) == (asset, plugin)
        )
        return {end: at - end for at, end in reversed(list(found))}

    def spoiled(self):
        """The results that replace one of better quality or coverage."""
        seen, order = {}, ["good", "suspect", "bad"]
        for _, result in self.published:
            old, seen[result.series, result.time] = seen.get((result.series, result.time)), result
            if (
                old
                and old.quality != "bad"
                and (
                    order.index(result.quality) > order.index(old.quality)
                    or result.values["coverage"] < old.values["coverage"]
                )
            ):
                yield result
