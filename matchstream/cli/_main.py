"""Prepares the process, and hands it to the commands."""

import atexit
import gc
import io
import os
import sys

from matchstream.cli._exits import exit_statuses
from matchstream.cli._startup import share_one_heap, trim_imports


def run() -> None:
    """Run the command that `sys.argv` names, and exit with its status."""
    trim_imports()
    share_one_heap()
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the caller
            setattr(sys, name, open(os.devnull, "w"))  # noqa: PTH123, SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a path need not fit the terminal's encoding
    with exit_statuses():  # also covers loading Typer, and printing --help
        from matchstream.cli._commands import app

        atexit.register(gc.freeze)  # or Python would search all that was imported for garbage on its way out
        app(prog_name="matchstream")
