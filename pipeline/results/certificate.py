"""certificate.msgpack: the vertices' ids and capacities, the proof, and the retained edges."""

from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.errors import InputError, VerificationError
from pipeline.results.answer import Answer
from pipeline.results.layout import CERTIFICATE, locate
from state.arrays import Arrays, Frame, flatten, numbers, require_rows, require_within, typed, unflatten
from state.container import read_container, write_container
from state.edges import Edges
from state.errors import RefusedError, StateError
from state.names import Names
from state.proof import FurtherProofs, OddSets, PairPrices, Proof

_KIND = "certificate"


class Uses(NamedTuple):
    """Some pairs, and how often each is used."""

    u: NDArray[np.int32] = np.empty(0, np.int32)
    v: NDArray[np.int32] = np.empty(0, np.int32)
    times: NDArray[np.int64] = np.empty(0, np.int64)

    def check(self, name: str, frame: Frame) -> None:
        """Raise ValueError unless they fit the frame."""
        require_rows(name, len(self.times), self.u, self.v)
        require_within(name, 0, frame.size, self.u, self.v)


class Certificate(NamedTuple):
    """The fields of an Answer of the same names."""

    names: Names
    proof: Proof
    capacity: NDArray[np.int64]
    retained: Edges
    further: FurtherProofs = FurtherProofs()
    held: Uses = Uses()
    locked: Uses = Uses()

    @classmethod
    def of(cls, answer: Answer) -> "Certificate":
        """What is stored of an answer."""
        held, locked = (
            Uses(edges.u.astype(np.int32), edges.v.astype(np.int32), count.astype(np.int64))
            for edges, count in (answer.held, answer.locked)
        )
        return cls(answer.names, answer.proof, answer.capacity, answer.retained, answer.further, held, locked)


def write_certificate(file: BinaryIO, certificate: Certificate) -> None:
    """Equal certificates give equal bytes."""
    write_container(file, _KIND, {}, certificate_arrays(certificate))


def certificate_arrays(certificate: Certificate) -> Arrays:
    """Under the names that the file gives them."""
    names, proof, capacity, retained, further, held, locked = certificate
    arrays = flatten("names", names)
    arrays |= {"capacity": np.asarray(capacity, np.int64), "prices": np.asarray(proof.prices, np.float64)}
    arrays |= flatten("sets", proof.sets) | flatten("pairs", proof.pairs) | flatten("retained", retained)
    if further.pair_price:
        arrays["pair_price"] = np.array([further.pair_price])
    for name, more in (("limit", further.limit), ("witness", further.witness), ("more", further.more)):
        arrays |= flatten(name, more) if more else {}
    for name, uses in (("held", held), ("locked", locked)):
        arrays |= flatten(name, uses) if len(uses.u) else {}
    return arrays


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
        return certificate_from(arrays)
    except (KeyError, ValueError) as error:
        fault = f"{error.args[0]} is missing" if isinstance(error, KeyError) else error
        raise VerificationError(f"the certificate {path} is malformed: {fault}") from None


def read_held(folder: Path) -> tuple[tuple[int | str, int | str, int], ...]:
    """A result's held pairs by id, as `SolveRequest.held` takes them."""
    certificate = read_certificate(folder)
    names, rows = certificate.names, zip(*(column.tolist() for column in certificate.held), strict=True)
    ordered = ((v, u, times) if names.side[u] else (u, v, times) for u, v, times in rows)
    return tuple((names.id_of(u), names.id_of(v), times) for u, v, times in ordered)


def certificate_from(arrays: Arrays) -> Certificate:
    """Undo `certificate_arrays`. Raises KeyError or ValueError if they are malformed."""
    names = unflatten("names", Names, arrays, None)
    names.check("names", sides=2)
    frame, capacity = Frame(names.size), typed(arrays, "capacity", np.int64)
    require_rows("capacity", names.size, capacity)
    sets, pairs = unflatten("sets", OddSets, arrays, None), unflatten("pairs", PairPrices, arrays, None)
    proof = Proof(typed(arrays, "prices"), sets, pairs)
    limit, witness, more = (
        unflatten(name, Proof, arrays, None) if f"{name}.prices" in arrays else None
        for name in ("limit", "witness", "more")
    )
    for name, each in (("proof", proof), ("limit", limit), ("witness", witness), ("more", more)):
        if each:
            each.check(name, frame)
            innermost, has_sets = each.sets.innermost, len(each.sets.price) > 0
            require_rows("sets.innermost", names.size if has_sets or len(innermost) else 0, innermost)
    pair_price = float(numbers(arrays, "pair_price", 1)[0]) if "pair_price" in arrays else 0.0
    retained = unflatten("retained", Edges, arrays, frame)
    held, locked = (
        unflatten(name, Uses, arrays, frame) if f"{name}.u" in arrays else Uses()
        for name in ("held", "locked")
    )
    further = FurtherProofs(pair_price, limit, witness, more)
    return Certificate(names, proof, capacity, retained, further, held, locked)
