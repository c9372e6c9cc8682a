"""Lists of the cached kernels that some work needs, by which a later process knows that none is missing."""

import hashlib
import json
import sys
from contextlib import suppress
from pathlib import Path

from state.kernels import _TOOLS, _Cache, _folder, _sources, kernel


def list_path(module: Path, name: str) -> Path:
    """The list of a module's work. It differs by processor, and by the source of all that is imported."""
    processor = kernel()(lambda: None).targetctx.codegen().magic_tuple()
    key = repr((_sources(module)[1], _TOOLS, processor))
    return _folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"


def is_cached(listing: Path) -> bool:
    """Whether a list has been written, and the cache still has every kernel on it."""
    try:
        return all(listing.with_name(name).exists() for name in json.loads(listing.read_bytes()))
    except (OSError, ValueError, TypeError):
        return False


def write_list(listing: Path) -> None:
    """List every kernel that this process has compiled or loaded."""
    names = {
        each._cache._path(signature, each.targetctx).name
        for module in list(sys.modules.values())
        for each in list(getattr(module, "__dict__", {}).values())
        if type(each).__name__ == "CPUDispatcher" and isinstance(each._cache, _Cache)
        for signature in each.signatures
    }
    listing.write_text(json.dumps(sorted(names)))


def cache_variables() -> dict[str, str]:
    """The environment in which a child process uses this one's cache."""
    folder = _folder()
    if folder.name == "matchstream":
        return {"NUMBA_CACHE_DIR": str(folder.parent)}
    with suppress(FileExistsError):  # the cache is a temporary folder, and the child will look below it
        (folder / "matchstream").symlink_to(".")
    return {"NUMBA_CACHE_DIR": str(folder)}
