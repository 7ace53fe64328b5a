"""`streamproc plugins`."""

from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.core.errors import InputError, suggest

if TYPE_CHECKING:
    pass


def plugins(name: Annotated[str | None, typer.Argument(help="Only this one.")] = None) -> None:
    """Show each plugin's inputs, settings, outputs and flags."""
    from streamproc.pages.reference import plugin_text
    from streamproc.plan.discovery import installed_plugins

    found = installed_plugins()
    if name and name not in found:
        raise InputError(f'no plugin "{name}". {suggest(name, found)}')
    print("\n\n".join(plugin_text(plugin) for key, plugin in found.items() if name in (None, key)))
