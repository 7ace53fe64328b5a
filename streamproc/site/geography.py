"""Latitude and longitude as metres."""

import math
from collections.abc import Mapping

_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999e-3  # WGS 84


def to_plane(places: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """Metres east and north of their middle, on the plane that touches the ellipsoid there."""
    points = {}
    for name, place in places.items():
        latitude, longitude = map(math.radians, place)
        normal = _RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
        across, up = normal * math.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED) * math.sin(latitude)
        points[name] = across * math.cos(longitude), across * math.sin(longitude), up
    if not points:
        return {}
    x0, y0, z0 = (sum(axis) / len(points) for axis in zip(*points.values(), strict=True))
    turn, rise = math.atan2(y0, x0), math.atan2(z0, math.hypot(x0, y0) * (1 - _ECCENTRICITY_SQUARED))
    plane = {}
    for name, (x, y, z) in points.items():
        outward = math.cos(turn) * (x - x0) + math.sin(turn) * (y - y0)
        east = math.cos(turn) * (y - y0) - math.sin(turn) * (x - x0)
        plane[name] = east, math.cos(rise) * (z - z0) - math.sin(rise) * outward
    return plane
