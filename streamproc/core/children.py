"""What a process does that answers the one which started it."""

import os
from typing import BinaryIO


def take_standard_output() -> BinaryIO:
    """Keep standard output for the answers. What a plugin prints then goes to standard error."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return answers
