"""Caches that hold only the kernels which rehearsals listed, so that any other leaves a new file."""

import asyncio
import json
import shutil

from pipeline.service import warm_up
from state.kernel_lists import is_cached


def listed(names):
    """The files of these rehearsals' kernels, in the tests' own cache."""
    files = set()
    for name in names:
        listing = warm_up.list_of(name)
        if not is_cached(listing):
            asyncio.run(warm_up._rehearse(name))
        files |= {listing.with_name(each) for each in json.loads(listing.read_text())}
    return files


def fill(cache, files):
    """Make a folder for NUMBA_CACHE_DIR, with copies of these files."""
    (cache / "matchstream").mkdir(parents=True)
    for file in files:
        shutil.copy(file, cache / "matchstream")


def names_in(cache):
    return {file.name for file in (cache / "matchstream").iterdir()}
