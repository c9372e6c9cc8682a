"""How to reach a Kafka cluster. Light to import: the command line needs it at start."""

import math
from dataclasses import dataclass

from consumers.errors import InputError


@dataclass(frozen=True)
class ClientOptions:
    """What decides how a cluster is reached, never which edges it yields."""

    broker_timeout: float = 60.0  # seconds without progress after which the cluster is given up

    def __post_init__(self) -> None:
        if not 0 < self.broker_timeout < math.inf:
            raise InputError(
                f"--broker-timeout must be a positive number of seconds, not {self.broker_timeout}"
            )
