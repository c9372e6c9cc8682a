"""Keeps a matching and its bound current between replays, as records arrive and die."""
