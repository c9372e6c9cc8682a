"""Puts an answer whose vertices are in some other order into that of their ids."""

from dataclasses import replace

import numpy as np

from pipeline.results.answer import Answer
from pipeline.solver.graph import carried, distinct, keys_of, renumbered
from pipeline.solver.method import inverse
from pipeline.solver.odd_sets import reordered
from state.proof import FurtherProofs, PairPrices, Proof
from state.vertices import VertexTable


def in_canonical_order(answer: Answer) -> Answer:
    """The same answer, which has no held or locked pairs."""
    table = VertexTable(answer.names)
    order = table.sort()
    numbers = inverse(order)

    def moved(proof: Proof) -> Proof:
        u, v, price, capacity = proof.pairs
        rows = np.argsort(keys_of(numbers[u], numbers[v]))
        pairs = PairPrices(numbers[u[rows]], numbers[v[rows]], price[rows], capacity[rows])
        return Proof(proof.prices[order], reordered(proof.sets, order, len(order)), pairs)

    pair_price, *others = answer.further
    shortage = answer.shortage
    return replace(
        answer,
        names=table.names,
        matching=carried(answer.matching, numbers),
        proof=moved(answer.proof),
        capacity=answer.capacity[order],
        retained=distinct([renumbered(answer.retained, numbers)], len(order)),
        further=FurtherProofs(pair_price, *(proof and moved(proof) for proof in others)),
        shortage=shortage and shortage._replace(needs=shortage.needs[order], gives=shortage.gives[order]),
    )
