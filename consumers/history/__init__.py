"""A log's records on local disk, and the edges that windows, removals and repeats leave live."""

from consumers.history.store import History

__all__ = ["History"]
