"""Compiles every kernel that a service may need, before it says that it is ready."""

from pipeline.requests import ServeRequest


async def warm_up(request: ServeRequest, topics: bool) -> None:
    """`topics` says whether the log is in Kafka. The event loop stays free meanwhile."""
