"""The manual's shell commands, as a shell would take them."""

import os
import shlex
from pathlib import Path


def commands_of(lines):
    """The arguments of each call of rfscell. `cd` and patterns are dealt with in their turn."""
    for line in lines.splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "cd":
            os.chdir(*words)
        else:
            yield [
                str(name) for word in words for name in (sorted(Path().glob(word)) if "*" in word else [word])
            ]
