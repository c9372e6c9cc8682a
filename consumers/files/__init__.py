"""Files as a replayable log: `log` drives them, `detect` picks a reader, and `formats` holds the readers."""

from consumers.files.log import STANDARD_INPUT, FileLog

__all__ = ["STANDARD_INPUT", "FileLog"]
