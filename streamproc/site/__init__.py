"""The site file: its model, and how it is read. `streamproc.plan.load_plan` reads and checks a whole one."""

from streamproc.site.assets import Asset, Mast, Sonic, Turbine
from streamproc.site.lidar import Lidar
from streamproc.site.model import Site
from streamproc.site.turbine_types import TurbineType

__all__ = ["Asset", "Lidar", "Mast", "Site", "Sonic", "Turbine", "TurbineType"]
