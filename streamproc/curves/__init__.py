"""Power and thrust curves, from CSV, windIO, FLORIS and fitted files."""

from streamproc.curves.curve import Curve, load_curve, read_curve
from streamproc.curves.documents import FITTED_FORMAT, FITTED_VERSION

__all__ = ["FITTED_FORMAT", "FITTED_VERSION", "Curve", "load_curve", "read_curve"]
