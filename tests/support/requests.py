"""Requests for tests that go below the front door."""

from dataclasses import fields

from consumers.decode.options import ReadOptions
from pipeline.problem import Problem, Target
from pipeline.requests import SolveRequest


def solve_request(problem=None, read=None, **settings):
    """`settings` are the request's fields and its target's, side by side."""
    target = {field.name: settings.pop(field.name) for field in fields(Target) if field.name in settings}
    return SolveRequest(problem or Problem(), read or ReadOptions(), Target(**target), **settings)
