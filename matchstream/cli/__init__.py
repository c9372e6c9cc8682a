"""The `matchstream` command."""

import sys


def main() -> None:
    """Run the command that `sys.argv` names, and exit with its status."""
    try:
        from matchstream.cli._main import run

        run()
    except KeyboardInterrupt:  # so early that `_exits` had yet to take over
        sys.exit(130)
