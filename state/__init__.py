"""Vertex state and its stored form. Private to matchstream."""
