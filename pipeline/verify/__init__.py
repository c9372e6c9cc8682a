"""Checks a stored result against its log, in one replay and with none of the solver's code."""
