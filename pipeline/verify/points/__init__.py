"""Checks a result whose edges are computed from tables of points, and are too many to replay.

A compiled screen shows that nearly every pair is covered. The audit of a log judges the few that are left.
"""
