"""What became of the files' columns, in words: for `check`, and for the end of a replay."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from streamproc.core.times import format_instant
from streamproc.core.words import duration_in_words
from streamproc.plan import Plan
from streamproc.site import Lidar

if TYPE_CHECKING:
    from streamproc.sources.columns import Source
    from streamproc.sources.files import SampleFile

_MOST_NAMES = 20


def describe_files(files: Sequence["SampleFile"]) -> Iterator[str]:
    """Each file's assets and times, which column became which channel, and what was left over."""
    shown: dict[tuple[str, ...], str] = {}
    for file in files:
        if file.statuses:
            whose = _listed(list(dict.fromkeys(entry.asset for entry in file.statuses)))
            yield f"{file.path}: a status log with {len(file.statuses)} entries of {whose}"
        if file.spans:
            first, last = min(a for a, _ in file.spans.values()), max(b for _, b in file.spans.values())
            span = f"from {format_instant(first)} to {format_instant(last)}"
            yield f"{file.path}: {file.count} samples of {_listed(file.assets)}, {span}"
        uses = file.uses()
        for use in uses:
            lines = (
                *([f"time <- {_quoted(use.times)}"] if use.times else []),
                *(f"{channel} <- {_origin(source)}" for channel, source in use.sources.items()),
                *([f"judged by {_quoted(use.judges)}"] if use.judges else []),
                *(f'no {channel}; "{column}" may hold it' for channel, column in use.likely.items()),
            )
            if lines not in shown:
                shown[lines] = use.asset
                yield f"  {use.asset}"
                yield from (f"    {line}" for line in lines)
        if unused := tuple(dict.fromkeys(column for use in uses for column in use.unused)):
            yield f"  left over: {'as above' if unused in shown else _quoted(unused)}"
            shown[unused] = ""
        yield from (f"  {note}: {count}" for note, count in file.notes.items())


def missing_channels(plan: Plan, files: Sequence["SampleFile"]) -> Iterator[str]:
    """A sentence for each needed channel that no file holds, and for assets that can give no result."""
    uses = [use for file in files for use in file.uses()]
    lacking: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
    for name in dict.fromkeys(use.asset for use in uses):
        asset, held = plan.site.assets[name], {c for use in uses if use.asset == name for c in use.sources}
        tasks = [task for task in plan.tasks if name in task.members]
        if not tasks:
            mend = "`streamproc plugins` says what each needs."
            if isinstance(asset, Lidar) and asset.mode == "stare" and not asset.probe:
                mend = "For ε, give it its probe in the site file, and run dissipation."
            yield f"No plugin runs on {name}. {mend}"
        if spans := [file.spans[name] for file in files if name in file.spans and asset.interval and tasks]:
            length = max(b for _, b in spans) - min(a for a, _ in spans) + (asset.interval or 0)
            least = min(task.settings.window * task.settings.min_coverage for task in tasks)
            if length < least:
                yield (
                    f"The samples of {name} span {duration_in_words(length)}, and a result needs "
                    f"{duration_in_words(least)}. Give more files, or shorten the plugins' window."
                )
        own = {channel.name for channel in asset.channels if getattr(asset, channel.name, None) is None}
        for task in (task for task in tasks if name in task.subjects):
            for channel in (c for c in task.plugin.inputs.get(asset.kind, ()) if c in own - held):
                assets, plugins = lacking.setdefault(channel, ({}, {}))
                assets[name] = plugins[task.plugin.name] = None
    for channel, (assets, plugins) in lacking.items():
        use = next(use for use in uses if use.asset in assets)
        column = f'"{use.likely[channel]}"' if channel in use.likely else "NAME"
        others = f" Left over: {_quoted(use.unused)}." if use.unused and column == "NAME" else ""
        yield (
            f"No column holds {channel} of {_listed(list(assets))}, for {' and '.join(plugins)}. "
            f"If there is one, name it on the asset, like columns: {{{channel}: {column}}}.{others}"
        )


def _origin(source: "Source") -> str:
    text = f'"{source.column}"' + (f" × {source.factor:.6g}" if source.factor != 1 else "")
    text += f" {source.offset:+.6g}" if source.offset else ""
    return text + (f' where "{source.level[0]}" is {source.level[1]:g}' if source.level else "")


def _quoted(names: Sequence[str]) -> str:
    return _listed([f'"{name}"' for name in names])


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
