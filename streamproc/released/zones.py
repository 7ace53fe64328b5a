"""Zones as the first release's file readers found them."""

import re
from datetime import datetime, tzinfo

from streamproc.site import Asset
from streamproc.site.fields import to_zone
from streamproc.sources.columns.statements import zone_name


def stated_zone(text: str) -> tzinfo | None:
    """The zone in text such as `time_utc` or `UTC+1`."""
    match = re.search(r"(?i)(?<![a-z])(utc|gmt) ?([-+] ?[\d:]+)?(?![a-z\d])", text)
    name = match and zone_name(match[0])
    return to_zone(name) if name else None


def zone_setting(asset: Asset, stated: str) -> dict[str, object]:
    """The `timezone` that a file's header states, unless the site file sets one."""
    zone = stated_zone(stated)
    if zone is None or "timezone" in asset.model_fields_set:
        return {}
    return {"timezone": datetime(2000, 1, 1, tzinfo=zone).isoformat()[-6:]}
