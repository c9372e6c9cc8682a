"""Where workers post their progress. It runs as an actor, and nothing but the display depends on it."""

from typing import NamedTuple


class Progress(NamedTuple):
    """How far a worker is with its share."""

    covered: dict[str, int]  # by part, in the unit of its span
    edges: int


class Board:
    """Keeps each share's last post, so a share that is read again counts once."""

    def __init__(self) -> None:
        self._posts: dict[tuple[int, int], Progress] = {}

    def post(self, reading: int, share: int, progress: Progress) -> None:
        """Replace a share's progress in one reading of the range."""
        self._posts[reading, share] = progress

    def posts(self, reading: int) -> list[Progress]:
        """The progress in one reading. Earlier readings are forgotten."""
        self._posts = {key: progress for key, progress in self._posts.items() if key[0] >= reading}
        return list(self._posts.values())
