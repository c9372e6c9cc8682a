"""Edges that the caller holds in memory, as a log."""
