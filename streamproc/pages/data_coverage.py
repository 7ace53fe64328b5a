"""How complete the data behind a report are, and what could not be judged."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from streamproc.core.results import FARM, Result
from streamproc.core.words import share_in_words
from streamproc.pages.wording import title_of
from streamproc.plugin import ENGINE_FLAGS, BasePlugin

_WORTH_TELLING = 0.01


def doubts(
    grouped: Mapping[str, Mapping[str, Sequence[Result]]],
    plugins: Mapping[str, type[BasePlugin]],
    seconds: float,
) -> Iterator[str]:
    """Sentences, from results by plugin and asset, each in time order, that span so many seconds."""
    coverage: dict[str, float] = {}
    for assets in grouped.values():
        for name, results in assets.items():
            if name != FARM:
                coverage[name] = max(coverage.get(name, 0.0), _coverage(results, seconds))
    if coverage:
        least = min(coverage, key=lambda name: coverage[name])
        lowest = f" {least} has the least, {share_in_words(coverage[least])}." * (len(coverage) > 1)
        yield f"Data coverage is {share_in_words(sum(coverage.values()) / len(coverage))}.{lowest}"
    for plugin, assets in sorted(grouped.items()):
        qualities = Counter(result.quality for results in assets.values() for result in results)
        declared = (plugins[plugin].flags if plugin in plugins else ()) + ENGINE_FLAGS
        meanings = {flag.name: flag.help for flag in declared if flag.quality != "good"}
        flags = Counter(f for results in assets.values() for r in results for f in r.flags if f in meanings)
        if 1 - qualities["good"] / qualities.total() >= _WORTH_TELLING:
            bad, suspect = (share_in_words(qualities[q] / qualities.total()) for q in ("bad", "suspect"))
            reason = f" Most often: {meanings[flags.most_common(1)[0][0]]}." if flags else ""
            yield f"{title_of(plugin)}: {bad} of results have no value, {suspect} are in doubt.{reason}"


def _coverage(results: Sequence[Result], seconds: float) -> float:
    best: dict[float, float] = {}
    for result in results:
        if isinstance(share := result.values.get("coverage"), int | float):
            best[result.time] = max(best.get(result.time, 0.0), share)
    covered, before = 0.0, results[0].time - results[0].window
    for time, part in best.items():
        covered, before = covered + part * min(time - before, results[0].window), time
    return min(covered / seconds, 1.0)
