"""The errors a user can meet. Each message names the cause and the place; each class, whose fault it is."""

from collections.abc import Mapping
from typing import Any

from state.errors import MatchstreamError as MatchstreamError


class InputError(MatchstreamError, ValueError):
    """The options or the input are wrong, and must change before a rerun can work."""

    exit_status = 2


class UnexpectedChangeError(InputError):
    """A record of a change stream has come to a log that was opened as one of plain edges."""


class LogChangedError(MatchstreamError):
    """A pinned range no longer holds the records that it held when it was first read."""


class ReopenError(LogChangedError):
    """A followed log holds other records than it did, and must be opened again before it is read."""


class CutError(MatchstreamError):
    """The slices of a span do not add up to it, so it must be read whole."""


class VerificationError(MatchstreamError):
    """A stored result is not a valid matching of its log, or its bound does not hold."""


class InfeasibleError(MatchstreamError):
    """No matching meets the requirements. `summary` holds what summary.json does."""

    exit_status = 4

    def __init__(self, message: str, summary: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.summary = summary or {}
