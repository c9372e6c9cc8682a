"""What can go wrong with a disk or stored state. Each message names the cause, the place and the remedy."""


class MatchstreamError(Exception):
    """The run failed for a reason outside its input and options, such as a broker or a disk."""

    exit_status = 1


class StateError(Exception):
    """Stored state could not be read or written."""


class DiskError(StateError):
    """The operating system failed a read or a write: a full disk, a read-only folder."""


class DamagedError(StateError):
    """A file's bytes are not the ones that were written."""


class TruncatedError(DamagedError):
    """A file ends early."""


class RefusedError(StateError):
    """Nothing is broken, but the user must act before a rerun can work."""


class LockedError(RefusedError):
    """Another run is using the folder."""


class NewerVersionError(RefusedError):
    """A later release wrote the file, in a format that this one does not know."""
