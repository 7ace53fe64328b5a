"""The categories of a turbine's time in IEC 61400-26-1."""

import re

from streamproc.core.errors import suggest

CATEGORIES = {
    name: name.replace("_", " ").capitalize()
    for name in (
        "full_performance",
        "partial_performance",
        "technical_standby",
        "out_of_environmental_specification",
        "requested_shutdown",
        "out_of_electrical_specification",
        "scheduled_maintenance",
        "planned_corrective_action",
        "forced_outage",
        "suspended",
        "force_majeure",
        "information_unavailable",
    )
}
"""Each with its name for people. Where two hold at once, the later one counts."""
OF_STOPS = tuple(CATEGORIES)[2:-1]
OWN_FAULT = "planned_corrective_action", "forced_outage"
"""The stops that count against technical availability."""


def category_of(text: str) -> str | None:
    """The category that a text names, like `Forced Outage (IANOFO)`; None if it names none."""
    name = "_".join(re.findall("[a-z]+", re.sub(r"\(.*\)", "", text.lower())))
    return name if (name := re.sub("_spec$", "_specification", name)) in CATEGORIES else None


def check_category(text: str) -> str:
    """`category_of`, or a ValueError."""
    if not (name := category_of(text)):
        raise ValueError(f'no category "{text}". {suggest(text, CATEGORIES)}')
    return name
