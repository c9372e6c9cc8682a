"""How a command ends: each failure and signal becomes one line and an exit status."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from types import FrameType
from typing import Any, NoReturn, TypeVar

from consumers.errors import MatchstreamError
from matchstream._wording import printable
from matchstream.cli._logs import Level, LogFormat, json_line, write_line
from matchstream.cli._startup import end_imports
from pipeline.monitoring.status import Observer

T = TypeVar("T")

FAILED = 1
STOPPED_EARLY = 3
INTERRUPTED = 130
DEBUG_VARIABLE = "MATCHSTREAM_DEBUG"


class _Terminated(KeyboardInterrupt):
    """SIGTERM arrived."""


@contextmanager
def exit_statuses(
    log_format: LogFormat = "text", if_interrupted: str = "interrupted", if_terminated: int = INTERRUPTED
) -> Iterator[None]:
    """Wraps the body of every command. `if_terminated` is the exit status after SIGTERM."""
    try:
        with _on_signal(_raise_interrupt):
            yield
    except KeyboardInterrupt as interrupt:
        status = if_terminated if isinstance(interrupt, _Terminated) else INTERRUPTED
        _end(status, "info", if_interrupted, log_format)
    except BrokenPipeError:
        _drop_unwritable_output()
        raise SystemExit(FAILED) from None
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        _drop_unwritable_output()
        status = error.exit_status if isinstance(error, MatchstreamError) else FAILED
        _end(status, "error", _cause(error), log_format)


def show(text: str) -> None:
    """Print a command's result."""
    with writing_stdout():
        print(text)


@contextmanager
def writing_stdout() -> Iterator[None]:
    """Flushes what is written within it, and names standard output if that fails."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise MatchstreamError(f"cannot write to standard output: {error.strerror}") from error


def run_interruptibly(job: Coroutine[Any, Any, T], observer: Observer) -> T:
    """Run a job. SIGINT or SIGTERM cancels it and raises KeyboardInterrupt; a second one exits at once."""
    import asyncio  # slow to import, and --help does not need it

    end_imports()
    signalled = 0  # the number of the first signal
    runner = asyncio.Runner()
    loop = runner.get_loop()
    task = loop.create_task(job)

    def cancel(number: int, frame: FrameType | None) -> None:
        nonlocal signalled
        if signalled:
            os._exit(INTERRUPTED)  # as safe as a crash: snapshots and results are replaced whole
        signalled = number
        if not loop.is_closed():
            loop.call_soon_threadsafe(observer.note, "stopping; a second signal exits at once")
            loop.call_soon_threadsafe(task.cancel)

    with _on_signal(cancel), runner:
        try:
            return loop.run_until_complete(task)
        except asyncio.CancelledError:
            if signalled:
                raise _interrupt(signalled) from None
            raise MatchstreamError("the run was cancelled, though no signal arrived") from None


def ignoring_hangups() -> AbstractContextManager[None]:
    """A service takes SIGHUP for a reload, so one that comes while it starts or stops must not end it."""
    return _on_signal(lambda *_: None, (signal.SIGHUP,))


def ending_on_hangup() -> AbstractContextManager[None]:
    """SIGHUP acts as SIGTERM, for a command that must clean up when its terminal closes."""
    return _on_signal(lambda *_: signal.raise_signal(signal.SIGTERM), (signal.SIGHUP,))


@contextmanager
def _on_signal(
    handler: Callable[[int, FrameType | None], None], numbers: Sequence[int] = (signal.SIGINT, signal.SIGTERM)
) -> Iterator[None]:
    numbers = numbers if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, previous)


def _raise_interrupt(number: int, frame: FrameType | None) -> None:
    raise _interrupt(number)


def _interrupt(number: int) -> KeyboardInterrupt:
    return _Terminated() if number == signal.SIGTERM else KeyboardInterrupt()


def _cause(error: Exception) -> str:
    if isinstance(error, MatchstreamError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory: lower --max-edges, or give the process more memory"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    return f"{type(error).__name__}: {error}. This is a bug; {DEBUG_VARIABLE}=1 shows where it happened"


def _drop_unwritable_output() -> None:
    """Keeps Python from failing again, with a traceback, when it flushes stdout at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _end(status: int, level: Level, message: str, log_format: LogFormat) -> NoReturn:
    if log_format == "json":
        write_line(json_line(level, message, exit_status=status))
    else:
        write_line(printable(message if level == "info" else f"{level}: {message}"))
    raise SystemExit(status)
