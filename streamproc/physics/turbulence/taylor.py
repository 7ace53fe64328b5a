"""When time may be turned into distance by Taylor's hypothesis of frozen turbulence."""

import math

CALM = 0.5
"""The mean speed in m/s under which the hypothesis is not applied."""
SUSPECT_TI = 0.5
"""The turbulence intensity above which it is weak."""


def frozen_flags(
    speed: float, sigma: float, calm: float = CALM, suspect_ti: float = SUSPECT_TI, max_ti: float = math.inf
) -> tuple[list[str], bool]:
    """Flags on turning time into distance, and whether it can be done at all. A NaN speed is calm."""
    if not speed >= calm:
        return ["calm"], False
    if sigma > max_ti * speed:
        return ["taylor_fails"], False
    return ["high_ti"] if sigma > suspect_ti * speed else [], True
