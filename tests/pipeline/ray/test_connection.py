"""The private parts of Ray that keep a local cluster on loopback. Nothing is started here."""

import inspect
from pathlib import Path

from ray import _raylet
from ray._private import node, ray_constants, services

from pipeline.ray.connection import confined


def test_ray_still_uses_what_is_replaced():
    assert "self.start_api_server(" in inspect.getsource(node.Node.start_head_processes)
    assert "ray_constants.ENABLE_RAY_CLUSTER" in inspect.getsource(services)
    assert b"RAY_DISABLE_FAILURE_SIGNAL_HANDLER" in Path(_raylet.__file__).read_bytes()  # compiled code


def test_a_host_program_gets_them_back():
    before = node.Node.start_api_server, ray_constants.ENABLE_RAY_CLUSTER
    with confined():
        assert (node.Node.start_api_server(None), ray_constants.ENABLE_RAY_CLUSTER) == (None, False)
    assert (node.Node.start_api_server, ray_constants.ENABLE_RAY_CLUSTER) == before
