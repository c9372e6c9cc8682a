"""certificate.msgpack: the vertices' ids and capacities, the proof, and the retained edges."""

from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.errors import InputError, VerificationError
from pipeline.results.layout import CERTIFICATE, locate
from state.arrays import Arrays, Frame, flatten, require_rows, typed, unflatten
from state.container import read_container, write_container
from state.edges import Edges
from state.errors import RefusedError, StateError
from state.names import Names
from state.proof import OddSets, PairPrices, Proof

_KIND = "certificate"


class Certificate(NamedTuple):
    """The fields of an Answer of the same names."""

    names: Names
    proof: Proof
    capacity: NDArray[np.int64]
    retained: Edges


def write_certificate(file: BinaryIO, certificate: Certificate) -> None:
    """Equal certificates give equal bytes."""
    names, proof, capacity, retained = certificate
    arrays = flatten("names", names)
    arrays |= {"capacity": np.asarray(capacity, np.int64), "prices": np.asarray(proof.prices, np.float64)}
    arrays |= flatten("sets", proof.sets) | flatten("pairs", proof.pairs) | flatten("retained", retained)
    write_container(file, _KIND, {}, arrays)


def read_certificate(folder: Path) -> Certificate:
    """A certificate that is safe to index and decode. Whether it proves anything is for `verify` to say."""
    path = locate(folder, CERTIFICATE)
    try:
        arrays = read_container(path, _KIND).arrays
    except RefusedError as error:
        raise InputError(str(error)) from error
    except StateError as error:
        raise VerificationError(str(error)) from error
    try:
        return _checked(arrays)
    except (KeyError, ValueError) as error:
        fault = f"{error.args[0]} is missing" if isinstance(error, KeyError) else error
        raise VerificationError(f"the certificate {path} is malformed: {fault}") from None


def _checked(arrays: Arrays) -> Certificate:
    names = unflatten("names", Names, arrays, None)
    names.check("names", sides=2)
    frame, capacity = Frame(names.size), typed(arrays, "capacity", np.int64)
    require_rows("capacity", names.size, capacity)
    sets, pairs = unflatten("sets", OddSets, arrays, None), unflatten("pairs", PairPrices, arrays, None)
    proof = Proof(typed(arrays, "prices"), sets, pairs)
    proof.check("proof", frame)
    require_rows(
        "sets.innermost", names.size if len(sets.price) or len(sets.innermost) else 0, sets.innermost
    )
    return Certificate(names, proof, capacity, unflatten("retained", Edges, arrays, frame))
