"""Real-time stream processing for wind farms.

`process` and `Processor` run a site's plugins on your samples. `streamproc.physics` has each method as one
call on arrays, and plugins are written against `streamproc.plugin`.
"""

from importlib import import_module as _import
from typing import TYPE_CHECKING

from streamproc.released.importing import install as _install
from streamproc.released.importing import old_name as _old_name

__version__ = "0.3.0"
__all__ = ["DataWarning", "InputError", "Processor", "Result", "Site", "load_site", "physics", "process"]

_install()

if TYPE_CHECKING:
    from streamproc import physics
    from streamproc.api import DataWarning, Processor, load_site, process
    from streamproc.core.errors import InputError
    from streamproc.core.results import Result
    from streamproc.site import Site
else:
    # Names are imported at their first use, so that the command line starts quickly.
    _HOMES = {"InputError": "core.errors", "Result": "core.results", "Site": "site"}

    def __getattr__(name: str) -> object:
        if name == "physics":
            return _import("streamproc.physics")
        if name in __all__:
            return getattr(_import(f"streamproc.{_HOMES.get(name, 'api')}"), name)
        return _old_name(__name__, name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
