"""The `matchstream` command."""

import io
import sys

from matchstream.cli._commands import app

__all__ = ["app", "main"]


def main() -> None:
    """Run the command that `sys.argv` names, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a path need not fit the terminal's encoding
    app(prog_name="matchstream")
