"""Weighs the names and first values of a table's columns, to find its ids and its weight."""

from collections.abc import Sequence
from typing import NamedTuple

from consumers.decode.cells import shown
from consumers.decode.profiles import Kind, Profile
from consumers.decode.vocabulary import Meaning, end_of, side_of
from consumers.errors import InputError

Pair = tuple[Profile, Profile]

_LISTED = 4
_LONG_COUNT = 8  # rows, from which a column that goes up by one is unlikely to do so by chance
_RANKS = {Meaning.PARTY: 3, Meaning.KEY: 2, Meaning.REMARK: 0}  # as an id; any other name has 1
_MEASURES = (Meaning.UNKNOWN, Meaning.WEIGHT, Meaning.TIME_OR_DURATION)


class Verdict(NamedTuple):
    """The columns of an edge, and why they may be the wrong ones."""

    u: Profile
    v: Profile
    weight: Profile | None
    doubt: str = ""


def listed(columns: Sequence[Profile]) -> str:
    """Some columns, as a message names them."""
    more = f" and {len(columns) - _LISTED} more" if len(columns) > _LISTED else ""
    return ", ".join(map(str, columns[:_LISTED])) + more


def flag(*columns: Profile | None) -> str:
    """The option that chooses these columns: by name where a shell would pass it on as it is."""

    def spelled(column: Profile) -> str:
        plain = column.name.replace(".", "_").isidentifier() and shown(column.name)[1:-1] == column.name
        return column.name if plain else str(column.at + 1)

    return "--columns " + ",".join(spelled(column) for column in columns if column)


def _rank(column: Profile) -> int:
    return _RANKS.get(column.meaning, 1)


def _is_named_weight(column: Profile) -> bool:
    return column.meaning is Meaning.WEIGHT and column.kind is not Kind.TIME


def _may_be_id(column: Profile) -> bool:
    if column.is_time or column.kind is Kind.OTHER:
        return False
    if column.meaning in (Meaning.PARTY, Meaning.KEY):
        return True
    return column.kind is not Kind.FRACTION and not (
        _is_named_weight(column) and column.kind is not Kind.TEXT
    )


def _may_be_weight(column: Profile) -> bool:
    if column.meaning is Meaning.WEIGHT:
        return column.numeric or column.kind is Kind.EMPTY
    if column.is_time or column.may_be_time:
        return False
    return column.kind is Kind.FRACTION or (column.kind is Kind.WHOLE and column.meaning in _MEASURES)


def _named_pairs(columns: Sequence[Profile]) -> list[Pair]:
    """Such as source and target, in the order of the table."""
    ends: dict[tuple[str, ...], dict[int, Profile]] = {}
    for column in columns:
        if (end := end_of(column.name)) and column.kind not in (Kind.TIME, Kind.OTHER):
            ends.setdefault((column.name.count(".") * ".", *end.pair), {}).setdefault(end.side, column)
    return [(sides[0], sides[1]) for sides in ends.values() if len(sides) == 2]


def by_names_alone(columns: Sequence[Profile], source: str, unweighted: bool) -> Verdict | None:
    """For fields whose order means nothing. None if their names and types do not settle the ids."""
    pairs = _named_pairs(columns)
    parties = [column for column in columns if column.meaning is Meaning.PARTY and _may_be_id(column)]
    if len(parties) == 2 and {side_of(column.name) for column in parties} == {0, 1}:
        u, v = sorted(parties, key=lambda column: side_of(column.name) or 0)
        pairs += [(u, v)] if not any(u in pair or v in pair for pair in pairs) else []
    if len(pairs) != 1:
        return None
    [(u, v)] = pairs
    weights = [] if unweighted else [column for column in columns if _is_named_weight(column)]
    weights = [column for column in weights if column.name.strip().casefold() == "weight"] or weights
    if len(weights) > 1:
        raise _conflict(source, *(Verdict(u, v, weight) for weight in weights[:2]))
    return Verdict(u, v, weights[0] if weights else None)


def _conflict(source: str, *readings: Verdict) -> InputError:
    def told(reading: Verdict) -> str:
        u, v, weight, _ = reading
        return f"{u} against {v}, weighed by {weight or 1} ({flag(u, v, weight)})"

    return InputError(
        f"{source} can be read in two ways: {', or '.join(map(told, readings))}. Pass one of them"
    )


class Evidence:
    """The columns that no option has claimed, at least two. `weight` is the one with that very name."""

    def __init__(
        self, columns: Sequence[Profile], weight: Profile | None, source: str, unweighted: bool
    ) -> None:
        self._columns, self._weight = columns, weight
        self._source, self._unweighted = source, unweighted
        self._ids = [column for column in columns if _may_be_id(column)]
        self._weights = [column for column in columns if _may_be_weight(column)]

    def verdict(self, named: Pair | None) -> Verdict:
        """The best reading, given the columns named u and v if there are both."""
        (u, v), doubt = (named, "") if named else self._find_ids()
        if self._unweighted:
            return Verdict(u, v, None, doubt)
        weight, weight_doubt = self._find_weight(u, v)
        if weight is None and (duration := self._duration(u, v)):
            weight, weight_doubt = duration, f"{duration} is read as a duration, since it is no timestamp"
        return Verdict(u, v, weight, "; ".join(filter(None, (doubt, weight_doubt))))

    def _find_ids(self) -> tuple[Pair, str]:
        ids = self._ids
        for column in (
            ids[:2] + [column for column in ids[2:] if column.meaning is not Meaning.UNKNOWN][:_LISTED]
        ):
            if self._is_surely_no_id(column, ids):
                ids = [other for other in ids if other is not column]
        if pairs := _named_pairs(self._columns):
            return self._among_pairs(pairs, ids)
        if len(ids) < 2:
            return self._for_want_of_others()
        likely = [column for column in ids if not self._is_likely_no_id(column, ids)]
        likely = likely if len(likely) >= 2 else ids
        best = sorted(
            likely,
            key=lambda column: (-_rank(column), _rank(column) > 1 and self._has_own_id(column), column.at),
        )[:2]
        u, v = sorted(best, key=lambda column: column.at)
        if len(likely) == 3 and self._weight is None and all(_rank(column) == 1 for column in likely):
            texts = [column for column in likely if column.kind is Kind.TEXT]
            if len(texts) == 2 and likely[2] in texts and set(self._weights) == set(likely) - set(texts):
                return (texts[0], texts[1]), "the ids were told from the weight only by being text"
        first = ids[0], ids[1]
        # Long ids look like Unix times. Out of order, they are no reason to give up the only weight.
        unordered = any(x.may_be_time and not x.ascending and x not in (u, v) for x in first)
        if unordered and v in self._weights and self._find_weight(u, v)[0] is None:
            raise _conflict(self._source, self._reading(first), self._reading((u, v)))
        if (u, v) != first and self._is_edge_list(first, v):
            if set(first) <= set(likely) and min(map(_rank, first)) >= min(map(_rank, best)):
                u, v = first
            elif min(map(_rank, first)) > 0:
                raise _conflict(self._source, self._reading(first), self._reading((u, v)))
        return (u, v), self._doubt_of_ids(u, v, ids)

    def _others(self, column: Profile, ids: Sequence[Profile]) -> list[Profile]:
        """The columns that could be the ids in its place."""
        passed = (Meaning.REMARK, Meaning.INDEX)
        return [x for x in ids if x is not column and x.meaning not in passed and not x.may_be_time]

    def _is_index(self, column: Profile) -> bool:
        """Whether it is headed as pandas and R head their row labels."""
        first = column is self._columns[0] and not column.name
        return column.meaning is Meaning.INDEX or (first and all(other.name for other in self._columns[1:]))

    def _has_own_id(self, column: Profile) -> bool:
        return column.meaning in (Meaning.RECORD, Meaning.KEY, Meaning.PARTY) and (
            column.name.casefold().endswith("id") and column.distinct
        )

    def _is_surely_no_id(self, column: Profile, ids: Sequence[Profile]) -> bool:
        """Whether it is a row number or a record's id, beside two columns that are plainly ids."""
        others = self._others(column, ids)
        if self._is_index(column) and column.kind is Kind.WHOLE and column.distinct:
            return self._are_enough(others)
        own = column.meaning is Meaning.RECORD and column.distinct
        return (own or self._is_index(column)) and sum(_rank(other) >= 2 for other in others) >= 2

    def _is_likely_no_id(self, column: Profile, ids: Sequence[Profile]) -> bool:
        if column.may_be_time:  # two such columns at the front are long ids
            return not (column in ids[:2] and ids[0].unix and ids[1].unix)
        if self._is_index(column):
            return len(self._others(column, ids)) >= 2
        own = column.meaning is Meaning.RECORD and column.distinct
        counter = column is ids[0] and column.meaning is Meaning.UNKNOWN and _numbers_rows(column)
        counter = counter and not ids[1].counts_rows  # as both ends of a path do
        return (own or counter) and self._are_enough(self._others(column, ids))

    def _are_enough(self, others: Sequence[Profile]) -> bool:
        """Whether these hold two ids, and not just an id and a weight."""
        if len(others) != 2:
            return len(others) > 2
        weighted = self._weight is not None or any(column not in self._ids for column in self._weights)
        return weighted or others[1] not in self._weights

    def _is_edge_list(self, first: Pair, later: Profile) -> bool:
        """Whether the table begins with these ids and a weight, ahead of a column that might be an id."""
        weights = (self._weight, *(column for column in self._weights if column not in self._ids))
        return any(weight and weight.at == first[1].at + 1 and weight.at < later.at for weight in weights)

    def _reading(self, pair: Pair) -> Verdict:
        return Verdict(*pair, None if self._unweighted else self._find_weight(*pair)[0])

    def _among_pairs(self, pairs: Sequence[Pair], ids: Sequence[Profile]) -> tuple[Pair, str]:
        pair = pairs[0]
        last = max(pair, key=lambda column: column.at)
        ahead = [column for column in ids if column.at < last.at and column not in pair and _rank(column)]
        parties = [column for column in ahead if column.meaning is Meaning.PARTY]
        if len(parties) >= 2 and not any(end_of(column.name) for column in parties):
            first = parties[0], parties[1]
            if first == tuple(self._columns[:2]) and self._is_edge_list(first, min(pair, key=lambda x: x.at)):
                return first, f"{listed(pair)} could hold ids too"  # a whole edge comes before them
            raise _conflict(self._source, self._reading(first), self._reading(pair))
        rivals = [column for other in pairs[1:] for column in other] or parties
        ahead = [column for column in ahead if column.meaning not in (Meaning.RECORD, Meaning.INDEX)]
        if not rivals and len(ahead) >= 2 and self._is_edge_list((ahead[0], ahead[1]), last):
            rivals = ahead
        return pair, f"{listed(rivals)} could hold ids too" if rivals else ""

    def _for_want_of_others(self) -> tuple[Pair, str]:
        """Fewer than two columns look like ids, so one of the others must be."""
        ranked = sorted(self._columns, key=lambda column: (column not in self._ids, _is_named_weight(column)))
        u, v = sorted(ranked[:2], key=lambda column: column.at)
        odd = [column for column in (u, v) if column not in self._ids]
        if len(self._columns) == 2 and not any(x.is_time or x.kind is Kind.WHOLE for x in odd):
            # Each reader has its own message for a fraction as an id.
            return (u, v), ""
        return (u, v), f"no column is more like an id than {listed(odd)}"

    def _doubt_of_ids(self, u: Profile, v: Profile, ids: Sequence[Profile]) -> str:
        weight = self._find_weight(u, v)[0]
        unused = [column for column in self._columns if column not in (u, v, weight)]
        if _rank(u) == _rank(v) == 3:
            rivals = [x for x in unused if x in ids and (_rank(x) == 3 or (_rank(x) and x.at < v.at))]
            rivals = [column for column in rivals if not column.may_be_time]
            return f"{listed(rivals)} could hold ids too" if rivals else ""
        # A column that is plainly something else is no rival, unless its place was that of an id.
        if u.name and v.name:
            displaced = v in self._weights and weight is None
            unused = [x for x in unused if x in ids or (x.at < v.at and (displaced or not x.is_time))]
            unused = [x for x in unused if x in ids or displaced or x not in self._ids]
        elif self._unweighted and weight is None:
            unused = [column for column in unused if column.at != v.at + 1]
        if unused:
            return f"the ids were chosen by position, which leaves {listed(unused)} unused"
        odd = [x for x in (u, v) if x.meaning is Meaning.REMARK or (x.may_be_time and u.unix != v.unix)]
        if odd:
            return f"no column is more like an id than {listed(odd)}"
        if weight is None or weight.meaning is Meaning.WEIGHT:
            return ""
        if weight.at < v.at or (not weight.floating and (u.floating or v.floating)):
            return (
                "" if weight.name else "nothing names the columns, and their numbers are in an unusual order"
            )
        if weight.kind is Kind.WHOLE and _is_long_count(u) and not v.counts_rows:
            return f"{u} may only number the rows"
        return ""

    def _find_weight(self, u: Profile, v: Profile) -> tuple[Profile | None, str]:
        if self._weight is not None:
            return self._weight, ""
        rest = [column for column in self._columns if column not in (u, v)]
        after = [column for column in rest if column.at > max(u.at, v.at)]
        numbers = [column for column in rest if column in self._weights]
        if named := [x for x in numbers if _is_named_weight(x)] or list(filter(_is_named_weight, rest)):
            weight = named[0]
            rivals = named[1:] or [x for x in numbers if x in after and x.at < weight.at]
            return weight, f"{listed(rivals)} could be the weight too" if rivals else ""
        numbers = [x for x in numbers if x in after or not (x.counts_rows or self._is_index(x))]
        if numbers:
            weight = min(numbers, key=lambda column: (_is_long_count(column), column not in after, column.at))
            if rivals := [column for column in numbers if column is not weight]:
                return weight, f"{listed(rivals)} could be the weight too"
            if _is_long_count(weight):
                return weight, f"{weight} may only number the rows"
            usual = weight in after[:1] and weight.meaning in _MEASURES
            return weight, "" if usual or not weight.name else f"only its numbers make {weight} the weight"
        third = after[0] if after else None
        if third and third.meaning is Meaning.UNKNOWN and not (third.is_time or third.may_be_time):
            return third, ""  # its values are reported as bad weights
        if third and third.may_be_time and third.scattered:
            return third, f"{third} may hold Unix times, and if so the log needs --unweighted"
        if times := [column for column in rest if column.may_be_time]:
            return (
                None,
                f"{listed(times)} seems to hold Unix times, so it is no weight (--unweighted confirms that)",
            )
        passed = [x for x in rest if x.numeric and not (x.unix or self._is_index(x) or self._has_own_id(x))]
        passed = passed or [x for x in rest if not x.is_time and x.meaning in _MEASURES and x.name]
        return (
            None,
            f"no weight is taken from {listed(passed)} (--unweighted confirms that)" if passed else "",
        )

    def _duration(self, u: Profile, v: Profile) -> Profile | None:
        """In worker,task,time, small numbers in no order may be how long each task takes."""
        for column in self._columns:
            named = column.name.strip().casefold() == "time" and column not in (u, v)
            if named and column.numeric and not (column.unix or column.ascending):
                return column
        return None


def _numbers_rows(column: Profile) -> bool:
    return _is_long_count(column) or (column.counts_rows and column.values[0] in (0, 1, b"0", b"1"))


def _is_long_count(column: Profile) -> bool:
    return len(column.values) >= _LONG_COUNT and column.counts_rows
