"""certificate.msgpack: the vertices' ids and capacities, the proof, and the retained edges."""

from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from consumers.decode.cells import text_of
from consumers.errors import InputError, VerificationError
from pipeline.results.layout import CERTIFICATE, locate
from state.container import read_container, write_container
from state.edges import Edges
from state.errors import RefusedError, StateError
from state.names import QUOTED, Names
from state.proof import OddSets, PairPrices, Proof

_KIND = "certificate"
_DTYPES = {
    "names.side": np.uint8,
    "names.kind": np.uint8,
    "names.key": np.int64,
    "names.offsets": np.int64,
    "names.text": np.uint8,
    "capacity": np.int64,
    "prices": np.float64,
    "sets.innermost": np.int32,
    "sets.parent": np.int32,
    "sets.price": np.float64,
    "pairs.u": np.int32,
    "pairs.v": np.int32,
    "pairs.price": np.float64,
    "pairs.capacity": np.int64,
    "retained.u": np.int32,
    "retained.v": np.int32,
    "retained.weight": np.float64,
    "retained.tags": np.int64,
}


class Certificate(NamedTuple):
    """The fields of an Answer of the same names."""

    names: Names
    proof: Proof
    capacity: NDArray[np.int64]
    retained: Edges


def write_certificate(file: BinaryIO, certificate: Certificate) -> None:
    """Equal certificates give equal bytes."""
    names, proof, capacity, retained = certificate
    arrays = {"capacity": capacity, "prices": proof.prices}
    for prefix, group in (
        ("names", names),
        ("sets", proof.sets),
        ("pairs", proof.pairs),
        ("retained", retained),
    ):
        arrays |= {f"{prefix}.{field}": array for field, array in group._asdict().items()}
    write_container(file, _KIND, {}, {name: np.asarray(arrays[name], _DTYPES[name]) for name in _DTYPES})


def read_certificate(folder: Path) -> Certificate:
    """A certificate that is safe to index and decode. Whether it proves anything is for `verify` to say."""
    path = locate(folder, CERTIFICATE)
    try:
        arrays = read_container(path, _KIND).arrays
    except RefusedError as error:
        raise InputError(str(error)) from error
    except StateError as error:
        raise VerificationError(str(error)) from error
    if fault := _shape_fault(arrays) or _range_fault(arrays):
        raise VerificationError(f"the certificate {path} is malformed: {fault}")

    def group(kind: Any, prefix: str) -> Any:
        return kind(*(arrays[f"{prefix}.{field}"] for field in kind._fields))

    names = group(Names, "names")
    try:
        text_of(names).validate(full=True)
    except pa.ArrowInvalid:
        raise VerificationError(f"the certificate {path} is malformed: an id is not UTF-8") from None
    proof = Proof(arrays["prices"], group(OddSets, "sets"), group(PairPrices, "pairs"))
    return Certificate(names, proof, arrays["capacity"], group(Edges, "retained"))


def _shape_fault(arrays: dict[str, NDArray[Any]]) -> str | None:
    for name, dtype in _DTYPES.items():
        dimensions = 2 if name == "retained.tags" else 1
        if name not in arrays or arrays[name].dtype != dtype or arrays[name].ndim != dimensions:
            return f"{name} is missing or of the wrong type"
    vertices, sets = len(arrays["names.key"]), len(arrays["sets.price"])
    lengths = {
        **dict.fromkeys(("names.side", "names.kind", "capacity", "prices"), vertices),
        **dict.fromkeys(("pairs.u", "pairs.v", "pairs.capacity"), len(arrays["pairs.price"])),
        **dict.fromkeys(("retained.u", "retained.v", "retained.tags"), len(arrays["retained.weight"])),
        "names.offsets": vertices + 1,
        "sets.parent": sets,
        "sets.innermost": vertices if sets or len(arrays["sets.innermost"]) else 0,
    }
    for name, length in lengths.items():
        if len(arrays[name]) != length:
            return f"{name} has {len(arrays[name])} rows, not {length}"
    return None


def _range_fault(arrays: dict[str, NDArray[Any]]) -> str | None:
    vertices, sets = len(arrays["names.key"]), len(arrays["sets.price"])
    ranges = {
        **dict.fromkeys(("pairs.u", "pairs.v", "retained.u", "retained.v"), (0, vertices - 1)),
        "names.side": (0, 1),
        "names.kind": (0, QUOTED),
        "names.offsets": (0, len(arrays["names.text"])),
        "sets.innermost": (-1, sets - 1),
    }
    for name, (least, most) in ranges.items():
        if ((arrays[name] < least) | (arrays[name] > most)).any():
            return f"{name} has a value out of range"
    if (np.diff(arrays["names.offsets"]) < 0).any():
        return "names.offsets is out of order"
    if ((arrays["sets.parent"] < -1) | (arrays["sets.parent"] >= np.arange(sets))).any():
        return "the odd sets are not a forest with each parent before its children"
    return None
