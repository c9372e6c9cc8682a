"""certificate.msgpack: the vertices' ids and capacities, the proof, and the retained edges."""

from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.errors import InputError, VerificationError
from pipeline.results.layout import CERTIFICATE, locate
from state.arrays import Arrays, Frame, flatten, numbers, require_rows, typed, unflatten
from state.container import read_container, write_container
from state.edges import Edges
from state.errors import RefusedError, StateError
from state.names import Names
from state.proof import FurtherProofs, OddSets, PairPrices, Proof

_KIND = "certificate"


class Certificate(NamedTuple):
    """The fields of an Answer of the same names."""

    names: Names
    proof: Proof
    capacity: NDArray[np.int64]
    retained: Edges
    further: FurtherProofs = FurtherProofs()


def write_certificate(file: BinaryIO, certificate: Certificate) -> None:
    """Equal certificates give equal bytes."""
    names, proof, capacity, retained, further = certificate
    arrays = flatten("names", names)
    arrays |= {"capacity": np.asarray(capacity, np.int64), "prices": np.asarray(proof.prices, np.float64)}
    arrays |= flatten("sets", proof.sets) | flatten("pairs", proof.pairs) | flatten("retained", retained)
    if further.pair_price:
        arrays["pair_price"] = np.array([further.pair_price])
    for name, more in (("limit", further.limit), ("witness", further.witness)):
        arrays |= flatten(name, more) if more else {}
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
    limit, witness = (
        unflatten(name, Proof, arrays, None) if f"{name}.prices" in arrays else None
        for name in ("limit", "witness")
    )
    for name, each in (("proof", proof), ("limit", limit), ("witness", witness)):
        if each:
            each.check(name, frame)
            innermost, has_sets = each.sets.innermost, len(each.sets.price) > 0
            require_rows("sets.innermost", names.size if has_sets or len(innermost) else 0, innermost)
    pair_price = float(numbers(arrays, "pair_price", 1)[0]) if "pair_price" in arrays else 0.0
    retained = unflatten("retained", Edges, arrays, frame)
    return Certificate(names, proof, capacity, retained, FurtherProofs(pair_price, limit, witness))
