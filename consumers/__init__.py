"""Replayable edge logs and record decoding. Private to matchstream."""
