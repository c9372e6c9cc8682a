"""Connections to a cluster, its metadata, and the replay of undecoded records."""
