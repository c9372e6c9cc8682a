"""`matchstream demo --serve`: writes a ride market to a file as it happens, and serves that file."""

import asyncio
import json
import math
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from matchstream._options import checks, requests
from matchstream._wording import count
from matchstream.cli._exits import ending_on_hangup, run_interruptibly, show
from matchstream.cli._logs import LogFormat
from matchstream.cli._market import Market, Record, pairs_by_id
from matchstream.cli._progress import progress
from pipeline import jobs
from pipeline.service.status import ServiceStatus

_SPEED = 5  # of the market's seconds in a real one
_EVERY, _HOLD = "1s", "3s"  # a hold ends before the lock comes, so some pairs are withdrawn
_POLL_SECONDS = 0.05


def run(listen: str | None, duration: str | None, log_format: LogFormat) -> None:
    """Until a signal, or until it has served for the duration. Its folder is gone when it returns."""
    seconds = math.inf if duration is None else checks.seconds("--duration", duration)
    market = Market()
    with (
        ending_on_hangup(),
        TemporaryDirectory(prefix="matchstream-demo-") as folder,
        progress(log_format, endless=True) as observer,
    ):
        log = Path(folder, "rides.jsonl")
        options = {"bipartite": True, "every": _EVERY, "hold": _HOLD, "state": Path(folder, "state")}
        request = requests.serve(options | {"listen": listen})
        while not (records := market.step()):
            pass
        _append(log, records)
        show(f"Writing a made-up ride market to {log}")
        show(f"$ matchstream serve {log.name} --bipartite --every {_EVERY} --hold {_HOLD} --state state")
        feeding = partial(_feed, market, log, seconds)
        run_interruptibly(jobs.serve([str(log)], request, observer, feeding), observer)
    outcome = market.outcome
    show(f"{count(outcome.riders, 'rider')} arrived, and {count(len(outcome.waits), 'pair')} got a lock.")


async def _feed(market: Market, log: Path, seconds: float, url: str, status: ServiceStatus) -> None:
    show(f"\nThe status page is at {url}/" + ("  (Ctrl-C stops the demo)" if math.isinf(seconds) else ""))
    while status.served is None:  # noqa: ASYNC110 (a status has no events)
        await asyncio.sleep(_POLL_SECONDS)
    end = time.monotonic() + seconds
    with ending_on_hangup():  # the service has taken that signal meanwhile, for its reloads
        while time.monotonic() < end:
            market.publish(pairs_by_id(status.served.pairs))
            _append(log, market.step())
            await asyncio.sleep(1 / _SPEED)


def _append(log: Path, records: list[Record]) -> None:
    with log.open("a") as file:
        file.writelines(json.dumps(record) + "\n" for record in records)
