"""`matchstream serve`: follows topics, and keeps a proven matching current."""
