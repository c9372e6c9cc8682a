"""Reads a range of a log into a sink, and numbers its vertices."""
