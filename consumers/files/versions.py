"""The Delta tables of a log, and the version at which each is read."""

from collections.abc import Sequence

from consumers.decode.options import ReadOptions
from consumers.errors import LogChangedError
from consumers.files.folders import Entry
from consumers.files.lakes.tables import TableVersion, solved_version
from consumers.files.reader import Reader


class Versions:
    """A table is pinned at its version among the `solved` parts of a result, or else at the latest."""

    def __init__(self, options: ReadOptions, solved: Sequence[str]) -> None:
        self._options, self._solved = options, solved
        self.tables: dict[str, Entry] = {}  # by absolute path
        self._pinned: dict[str, TableVersion] = {}
        self._readers: dict[TableVersion, Reader] = {}
        self._last_read: dict[str, Reader] = {}

    def named_by(self, part: str) -> TableVersion | None:
        """The version that a part is, if it is of one of these tables."""
        version = TableVersion.parse(part)
        return version if version and version.folder in self.tables else None

    def pin(self, folder: str) -> tuple[str, Reader]:
        """A table's part and its reader: the same every time, whatever is committed meanwhile."""
        if folder not in self._pinned:
            self._pinned[folder] = self._open(folder, solved_version(folder, self._solved))
        return str(self._pinned[folder]), self._readers[self._pinned[folder]]

    def reader(self, version: TableVersion) -> Reader:
        """For a version that this process or an earlier one pinned."""
        if version not in self._readers:
            self._open(version.folder, version.number)
        reader = self._last_read[version.folder] = self._readers[version]
        pinned = self._readers[self._pinned.get(version.folder, version)]
        if reader.traits.weighted and not pinned.traits.weighted:  # the run has been told that there are none
            raise LogChangedError(
                f"the Delta table {version.folder} has lost its weights since version {version.number}, "
                "which the run began with; use another --state folder"
            )
        return reader

    def in_use(self, folder: str) -> Reader:
        """The reader of the version that is being read."""
        return self._last_read.get(folder) or self.pin(folder)[1]

    def _open(self, folder: str, number: int | None) -> TableVersion:
        from consumers.files.formats.delta import DeltaReader

        entry = self.tables[folder]
        reader = DeltaReader(entry.path, number, self._options, entry.partition)
        version = TableVersion(folder, reader.number)
        self._readers[version] = reader
        return version
