"""Checks a stored result against its log, in one replay and with none of the solver's code."""

from pipeline.verify.replay import Verdict, verify
from pipeline.verify.vertices import Capacities

__all__ = ["Capacities", "Verdict", "verify"]
