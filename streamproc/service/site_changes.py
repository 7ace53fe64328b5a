"""What a checkpoint keeps of the site file, so that a change of it spoils nothing that came before."""

import zlib
from typing import Any

import msgspec

from streamproc.plan import Plan
from streamproc.site import Site
from streamproc.site.document import validate
from streamproc.site.fields import SettingError

_SOURCE = {
    "topic",
    "payload",
    "match",
    "columns",
    "clock",
    "timezone",
    "day_first",
    "missing",
    "good_quality",
}
_NO_BEARING = {
    *("mqtt", "http", "retention", "history", "state_dir"),
    *("price", "currency", "status_categories", "notify"),
}


def fingerprint(plan: Plan) -> int:
    """A number that changes with all that bears on results, but for the content of curves and plugins."""
    site = plan.site.model_dump_json(exclude=_NO_BEARING, warnings=False)
    return zlib.crc32(msgspec.json.encode([site, list(plan.plugins)]))


def sources(site: Site) -> dict[str, dict[str, Any]]:
    """By asset, the settings that say where its messages come and how they are read."""
    return {
        name: a.model_dump(mode="json", include=_SOURCE, exclude_unset=True)
        for name, a in site.assets.items()
    }


def replaced_sources(site: Site, before: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The former settings of the assets whose messages now come elsewhere, or in another form.

    A change of `columns` alone is a correction, which holds for the journal too.
    """
    now = sources(site)
    keys = ("topic", "payload", "match")
    return {
        n: old for n, old in before.items() if n in now and any(old.get(k) != now[n].get(k) for k in keys)
    }


def with_sources(site: Site, former: dict[str, dict[str, Any]]) -> Site:
    """The site as it was, for reading the messages from before a change."""
    assets = dict(site.assets)
    for name in former.keys() & assets.keys():
        rest = assets[name].model_dump(exclude={*_SOURCE, "iea43"}, exclude_unset=True)
        try:
            assets[name] = validate(type(assets[name]), rest | former[name] | {"name": name})
        except SettingError:  # it has become another kind of asset, whose old samples are of no use
            continue
    return site.model_copy(update={"assets": assets})
