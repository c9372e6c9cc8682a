"""Which options each command takes, and how its help groups them. They are declared in `topics`."""

from functools import cache
from typing import Annotated

from matchstream._options import checks
from matchstream._options.declarations import Declaration, Option, declarations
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


# The headings of --help, in order. An option stands under the first that has its declaration.
TOPICS: dict[str, tuple[type, ...]] = {
    "Points": (PointKeywords,),
    "The service": (ServiceKeywords,),
    "The topic": (TopicKeywords,),
    "The graph": (GraphKeywords,),
    "The run": (RunKeywords,),
    "Capacities": (CapacityKeywords,),
    "Costs and requirements": (CostKeywords, RequirementKeywords),
    "A log that changes": (ChangeKeywords,),
    "Part of a log": (RangeKeywords,),
    "Files": (FileKeywords,),
    "Methods": (MethodKeywords,),
    "Kafka": (ClientKeywords,),
    "Ray": (ClusterKeywords,),
    "Metrics": (MonitoringKeywords,),
}


def topic_of(option: Declaration) -> str | None:
    """The heading of an option, unless a command declares it for itself."""
    return _headings().get(option.row)


@cache
def _headings() -> dict[Option, str]:
    """Not by keyword, since two commands may declare one keyword differently."""
    return {
        option.row: heading
        for heading, tables in reversed(TOPICS.items())
        for table in tables
        for option in declarations(table).values()
    }
