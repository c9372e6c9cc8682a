"""Notices when another module has taken the name of one of matchstream's top-level packages."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("pipeline", "consumers", "state")


def refuse_shadowed_packages() -> None:
    """Raise ImportError if importing one of PACKAGES would load someone else's code. Runs none of it."""
    root = Path(__file__).resolve().parent.parent
    for name in PACKAGES:
        origin = _origin(name)
        if origin is None or Path(origin).resolve() != (root / name / "__init__.py").resolve():
            raise ImportError(
                f"matchstream needs its own package '{name}', which {origin or 'another module'} shadows. "
                "Rename that, or run from another folder.",
                name="matchstream",
            )


def _origin(name: str) -> str | None:
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None)
    spec = find_spec(name)
    return spec.origin if spec else None
