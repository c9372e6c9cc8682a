"""Reads each file of a folder under a cap on memory, and prints what came of it. Run as a child."""

import asyncio
import json
import re
import resource
import sys
from pathlib import Path

from consumers.decode.options import ReadOptions
from consumers.errors import InputError
from consumers.files import FileLog

HEADROOM = 384 * 2**20


def outcome(path):
    log, edges = FileLog([path], ReadOptions()), 0
    try:
        for batch in (batch for span in asyncio.run(log.pin()) for batch in log.batches(span)):
            if batch.bad:
                return str(batch.bad[0])
            edges += len(batch)
    except InputError as error:
        return str(error)
    except MemoryError:
        return "out of memory"
    return f"{edges} edges"


if __name__ == "__main__":
    used = int(re.search(r"VmData:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
    resource.setrlimit(resource.RLIMIT_DATA, (used + HEADROOM, used + HEADROOM))
    print(json.dumps({path.name: outcome(path) for path in Path(sys.argv[1]).iterdir()}))
