"""Files as a replayable log: `log` drives them, `detect` picks a reader, and each format has a module."""

from consumers.files.log import FileLog
from consumers.files.pipes import STANDARD_INPUT

__all__ = ["STANDARD_INPUT", "FileLog"]
