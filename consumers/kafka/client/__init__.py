"""Talking to a cluster: connections, metadata and undecoded records."""
