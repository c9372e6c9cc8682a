"""Results as the service holds them, built from plain rows, and an HTTP server that shows them."""

import time
from contextlib import asynccontextmanager

import numpy as np

from consumers.ids import Ids
from pipeline.monitoring.metrics import Metrics
from pipeline.monitoring.status import Observer
from pipeline.service.http.server import serving
from pipeline.service.served import Pairs, Served
from pipeline.service.status import ServiceStatus
from state.vertices import VertexTable


def served(rows, bipartite=True, free=(), dead=(), **summary):
    """Rows are (u, v, weight, count). `free` and `dead` are further ids. Vertex i has price i / 4."""
    table = VertexTable()

    def number(ids, side):
        return table.number(Ids.of(list(map(str, ids))).column, side)

    u, v, weight, count = zip(*rows, strict=True) if rows else [()] * 4
    gone = number(dead, 0)
    right, left = number(v, int(bipartite)), number(u, 0)  # so that numbers are not in canonical order
    number(free, 0)
    alive = np.ones(table.size, bool)
    alive[gone] = False
    pairs = Pairs(table.names, left, right, np.array(weight, float), np.array(count, np.int64))
    total = float(pairs.weight @ pairs.count)
    facts = {
        "result": 7,
        "weight": total,
        "upper_bound": total / 0.995,
        "ratio": 0.995,
        "certified": True,
        "epsilon": 0.01,
        "pairs": len(rows),
        "locked": 0,
        "held": 0,
        "refused_locks": 0,
        "vertices": int(alive.sum()),
        "records": len(rows),
        "skipped": 0,
        "replays": 1,
        "timestamp": time.time(),
        "problem": {"bipartite": bipartite},
        "sources": ["kafka://127.0.0.1:9092/offers"],
        "range": [{"part": "offers/0", "start": 0, "end": len(rows)}],
    }
    return Served(pairs, np.arange(table.size) / 4, np.full(table.size, 3), alive, 0, facts | summary)


def healthy(result):
    """The status of a service whose broker keeps answering."""
    return ServiceStatus(result, contact_timestamp=time.time() + 86_400)


@asynccontextmanager
async def shown(status, token=None, observer=None):
    """Yields the URL of a server on loopback."""
    async with serving("127.0.0.1:0", token, status, Metrics().registry, observer or Observer()) as url:
        yield url
