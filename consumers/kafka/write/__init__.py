"""Writing to a topic: appending records, and committing transactions."""
