"""`streamproc schema`."""

import json
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    pass


def schema(of: Annotated[Literal["site", "result"], typer.Argument(help="What it describes.")]) -> None:
    """Print the JSON Schema of the site file or of a result, with the installed plugins."""
    from streamproc.plan.discovery import installed_plugins
    from streamproc.plan.schemas import result_schema, site_schema

    print(json.dumps((site_schema if of == "site" else result_schema)(installed_plugins()), indent=1))
