"""Reads tables whose rows are to be paired: their ids, features and groups."""
