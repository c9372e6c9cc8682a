"""Which Ray cluster to use. Light to import: the command line needs it at start."""

import re
from dataclasses import dataclass

from consumers.errors import InputError

LOCAL, AUTO = "local", "auto"
_ADDRESS = re.compile(r"(?:([\w.-]+)|\[([0-9a-f:.]+)\]):([0-9]{1,5})", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class ClusterOptions:
    """Without `ray`, passes run in this process. Nothing here bears on the answer."""

    ray: str | None = None  # LOCAL, AUTO or the head's HOST:PORT
    ray_workers: int | None = None  # None: one for each of the cluster's CPUs

    def __post_init__(self) -> None:
        if self.ray not in (None, LOCAL, AUTO) and self.head is None:
            raise InputError(
                f"--ray takes {LOCAL}, {AUTO} or the head's HOST:PORT, not {self.ray!r:.80}. "
                "To use a remote cluster, run matchstream on one of its nodes, as a Ray job does"
            )
        if self.ray_workers is not None and self.ray is None:
            raise InputError(f"--ray-workers needs --ray: add --ray {LOCAL}, or a cluster's address")
        if self.ray_workers is not None and self.ray_workers < 1:
            raise InputError(f"--ray-workers must be at least 1, not {self.ray_workers}")

    @property
    def head(self) -> tuple[str, int] | None:
        """The host and port, if `ray` gives them."""
        found = _ADDRESS.fullmatch(self.ray or "")
        return (found[1] or found[2], int(found[3])) if found and 0 < int(found[3]) < 2**16 else None


def needs_one_machine(what: str) -> InputError:
    """The error for a log whose live edges are known only from a copy of all its records."""
    return InputError(f"{what} needs a copy of the whole log on one machine's disk: leave out --ray")
