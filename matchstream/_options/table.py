"""Which options each command takes. They are declared in `topics`."""

from typing import Annotated

from matchstream._options import checks
from matchstream._options.declarations import Option
from matchstream._options.topics.kafka import ClientKeywords, TopicKeywords
from matchstream._options.topics.points import CostFunction, PointKeywords
from matchstream._options.topics.problem import (
    AllowedKeywords,
    Capacities,
    CapacityKeywords,
    CostKeywords,
    DemandKeywords,
    Pairs,
    RequirementKeywords,
)
from matchstream._options.topics.reading import ChangeKeywords, FileKeywords, GraphKeywords, RangeKeywords
from matchstream._options.topics.running import (
    ClusterKeywords,
    MethodKeywords,
    MonitoringKeywords,
    RunKeywords,
    ServiceKeywords,
    TargetKeywords,
    ThreadKeywords,
)


class SolveKeywords(
    RunKeywords,
    MethodKeywords,
    GraphKeywords,
    CapacityKeywords,
    CostKeywords,
    RequirementKeywords,
    ChangeKeywords,
    RangeKeywords,
    FileKeywords,
    ClientKeywords,
    ClusterKeywords,
    MonitoringKeywords,
):
    """The options of `solve`."""


class PairKeywords(
    PointKeywords,
    RunKeywords,
    CapacityKeywords,
    AllowedKeywords,
    DemandKeywords,
    FileKeywords,
    MonitoringKeywords,
):
    """The options of `pair`."""


class ServeKeywords(
    ServiceKeywords,
    TargetKeywords,
    GraphKeywords,
    CapacityKeywords,
    CostKeywords,
    ChangeKeywords,
    FileKeywords,
    ClientKeywords,
):
    """The options of `serve`."""


class VerifyKeywords(ClientKeywords, ClusterKeywords, ThreadKeywords, total=False):
    """The options of `verify`, which takes all others from the result's summary."""

    capacities: Annotated[
        Capacities,
        Option("The run's capacities, if their file has moved or they had none.", "FILE", checks.capacities),
    ]
    require: Annotated[Pairs, Option("The run's required pairs, likewise.", "FILE", checks.pairs)]
    forbid: Annotated[Pairs, Option("The run's forbidden pairs, likewise.", "FILE", checks.pairs)]
    cost: Annotated[CostFunction, Option("The function that `pair` was given.", keyword_only=True)]


class LoadKeywords(TopicKeywords, GraphKeywords, FileKeywords, ClientKeywords):
    """The options of `load`."""
