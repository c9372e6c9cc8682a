"""Reads the records that a Schema Registry describes."""
