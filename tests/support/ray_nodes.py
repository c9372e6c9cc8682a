"""A Ray cluster of several nodes on loopback, and faults to bring about in its workers."""

import os
import signal
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from ray.cluster_utils import Cluster

from pipeline.passes.advance import Scanner
from pipeline.ray.connection import confined
from tests.support.cli import ROOT

_QUICK_TO_MISS_A_NODE = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}


def add_node(cluster, **settings):
    with confined(), patch.dict(os.environ, PYTHONPATH=str(ROOT)):
        return cluster.add_node(**settings)


@contextmanager
def two_nodes():
    """A cluster with one CPU on each node. Within it, this process and its children keep to loopback too."""
    cluster = Cluster()
    try:
        add_node(cluster, include_dashboard=False, _system_config=_QUICK_TO_MISS_A_NODE)
        add_node(cluster)
        with confined():
            yield cluster
    finally:
        cluster.shutdown()


@dataclass
class Troubled(Scanner):
    """A scanner whose worker meets trouble once it has scanned a batch of the given pass."""

    marks: Path  # a folder, which gets a file named after each worker that did
    in_pass: int
    times: int
    trouble: str  # "dies", or "stalls" until its mark is removed

    def take(self, part, batch):
        super().take(part, batch)
        if self.sink._seed + 1 == self.in_pass and len(list(self.marks.iterdir())) < self.times:
            mark = self.marks / str(os.getpid())
            mark.touch()
            if self.trouble == "dies":
                os.kill(os.getpid(), signal.SIGKILL)
            while mark.exists():
                time.sleep(0.05)
