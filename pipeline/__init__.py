"""Drives passes over a log. Private to matchstream."""
