"""Errors that the user can mend."""

import sys
import threading
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_MOST_ERRORS = 30


class InputError(Exception):
    """A wrong call, site file or input file. The message names the place, the cause and the mend."""


class ArgumentError(InputError, ValueError):
    """An `InputError` in an argument of a function of the Python API."""


def reraise_interrupt() -> None:
    """Where all that a plugin raises is caught: let Ctrl-C through, which only the main thread gets."""
    if sys.exc_info()[0] is KeyboardInterrupt and threading.current_thread() is threading.main_thread():
        raise


def joined(errors: Sequence[InputError]) -> InputError:
    """One error with a line for each of these."""
    lines = list(dict.fromkeys(map(str, errors)))
    more = [f"There are {len(lines) - _MOST_ERRORS} more errors."] if len(lines) > _MOST_ERRORS else []
    return errors[0] if len(errors) == 1 else InputError("\n".join(lines[:_MOST_ERRORS] + more))


def suggest(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = {name.lower(): name for name in known}
    if near := get_close_matches(wrong.lower(), names, n=1, cutoff=0.5):
        return f'Did you mean "{names[near[0]]}"?'
    if not names:
        return "None is defined."
    listed = list(names.values())
    return f"Choose from: {', '.join(listed[:30])}{', …' if len(listed) > 30 else ''}."
