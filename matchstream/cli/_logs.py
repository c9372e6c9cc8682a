"""The two forms of a line on stderr: text for people, and JSON for log collectors."""

import json
import sys
from contextlib import suppress
from datetime import UTC, datetime
from typing import Literal

LogFormat = Literal["text", "json"]
Level = Literal["info", "warning", "error"]


def json_line(level: Level, message: str, **figures: object) -> str:
    """One object on one line, in ASCII."""
    time = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return json.dumps({"time": time, "level": level, "message": message, **figures})


def write_line(line: str) -> None:
    """Put a line on stderr. A closed stderr must not cost the run."""
    with suppress(OSError):
        sys.stderr.write(line + "\n")
        sys.stderr.flush()
