"""Which tables are of the same asset, what it is called, and how a replay finds its files."""

import glob
import re
from dataclasses import replace
from itertools import count, pairwise, takewhile

from streamproc.core.errors import InputError
from streamproc.core.times import parse_duration
from streamproc.site_inference.draft import AssetDraft, is_assumed
from streamproc.site_inference.wide import TURBINE_NAME
from streamproc.sources.files.naming import as_name, is_listed, name_of_file, parts_of, without_dates
from streamproc.tables.content import Content
from streamproc.tables.table import Guess


def group_assets(drafts: list[AssetDraft]) -> list[AssetDraft]:
    """One draft for each asset, with a name of its own."""
    alike: dict[object, list[AssetDraft]] = {}
    headings: dict[object, frozenset[str]] = {}
    for draft in drafts:
        if not draft.name and draft.get("kind") == "turbine":
            draft.name = turbine_in(draft.contents[0])
        if not draft.name:
            # The parts of a file whose headings change are of one asset.
            whole = replace(draft.contents[0], span=None), draft.get("kind"), draft.get("mode")
            alike.setdefault((*whole[1:], headings.setdefault(whole, draft.headings)), []).append(draft)
    taken = {draft.name for draft in drafts}
    for group in alike.values():
        names = _apart_by_file(group) or [_free_name(group[0].get("kind")[0].upper(), taken)] * len(group)
        for draft, name in zip(group, names, strict=True):
            draft.name = name
        taken.update(names)
    merged: dict[str, list[AssetDraft]] = {}
    for draft in drafts:
        namesakes = merged.setdefault(draft.name, [])
        if same := next((other for other in namesakes if _agree(other, draft)), None):
            same.absorb(draft)
            continue
        if namesakes and draft.in_data:
            raise InputError(
                f"{draft.contents[0]} and {namesakes[0].contents[0]} both hold {draft.name}, at different "
                "rates or as different kinds of asset. Give each a site file of its own."
            )
        namesakes.append(draft)
    for first, *others in merged.values():
        for other in others:
            other.name = _free_name(f"{first.name[:60]}_", taken, 2)
            taken.add(other.name)
    return [draft for namesakes in merged.values() for draft in namesakes]


def _free_name(stem: str, taken: set[str], first: int = 1) -> str:
    return next(name for number in count(first) if (name := f"{stem}{number}") not in taken)


def turbine_in(content: Content) -> str:
    """A name like T07 or WTG_3 in the name of a file, or of its folder."""
    found = {match[0] for match in TURBINE_NAME.finditer(without_dates(content.stem))}
    folder = parts_of(content)[-2]
    return found.pop() if len(found) == 1 else folder if TURBINE_NAME.fullmatch(folder) else ""


def _apart_by_file(group: list[AssetDraft]) -> list[str] | None:
    """Files with the same columns and the same times are of different assets, named by what differs."""
    spans = sorted(draft.span for draft in group)
    if not any(min(a[1], b[1]) - b[0] > 0.5 * min(a[1] - a[0], b[1] - b[0]) for a, b in pairwise(spans)):
        return None
    for texts in ([d.contents[0].stem for d in group], [parts_of(d.contents[0])[-2] for d in group]):
        words = [re.findall(r"[^\W_]+", without_dates(text)) for text in texts]
        start = _shared(words)
        end = _shared([own[start:][::-1] for own in words])
        # A bare number says more with the word before it.
        start -= start > 0 and all("".join(own[start : start + 1]).isdecimal() for own in words)
        names = [as_name("_".join(own[start : len(own) - end] or own)) for own in words]
        if len(set(names)) > 1 and all(names):
            return names
    return None


def _shared(lists: list[list[str]]) -> int:
    """How many words they all begin with."""
    return sum(1 for _ in takewhile(lambda words: len(set(words)) == 1, zip(*lists, strict=False)))


def _agree(first: AssetDraft, second: AssetDraft) -> bool:
    if any(first.get(key) != second.get(key) for key in ("kind", "mode")):
        return False
    a, b = _interval(first), _interval(second)
    return not (a and b) or abs(a / b - 1) < 0.2


def _interval(draft: AssetDraft) -> float | None:
    if is_assumed(draft.settings.get("rate") or draft.settings.get("period")):
        return None
    return 1 / float(draft.get("rate")) if draft.get("rate") else parse_duration(draft.get("period"))


def list_files(assets: list[AssetDraft]) -> None:
    """Give `files` to the assets whose files would not be found otherwise."""
    names, every = [asset.name for asset in assets], {c for asset in assets for c in asset.contents}
    for asset in assets if len(assets) > 1 else ():
        if not (asset.in_data or all(name_of_file(c, names) == asset.name for c in asset.contents)):
            others = every.difference(asset.contents)
            patterns = list(
                dict.fromkeys(pattern_of(content, others, loose=True) for content in asset.contents)
            )
            asset.settings["files"] = Guess(patterns, "nothing in these files says whose they are")


def pattern_of(content: Content, others: set[Content], loose: bool = False) -> str:
    """The shortest pattern for a file that fits none of the `others`. A `loose` one leaves out its date."""
    parts = [glob.escape(part) for part in parts_of(content)]
    exact = ["/".join(parts[-depth:]) for depth in range(1, len(parts))]
    undated = [re.sub(r"\*([\W_]*[\d*])+", "*", without_dates(text, "*")) for text in exact[:2] if loose]
    free = (p for p in (*undated, *exact) if not any(is_listed(other, [p]) for other in others))
    return next(free, exact[-1])
