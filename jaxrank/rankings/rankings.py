"""`Rankings` and its four constructors."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, count, name_some, quote, suggest
from jaxrank.rankings import graphs, validation
from jaxrank.rankings.describe import summary_lines
from jaxrank.rankings.lists import Lists, check_cells, lists_from_ranks, ranges


@dataclass(frozen=True, eq=False, repr=False)
class Rankings:
    """Lists from many rankers over one set of items. Build it with a `from_*` constructor.

    Where a list leaves items out, `unranked` must say whether they are "below" all listed ones
    (a top-k list) or "unknown" (a subset). `counts` repeats each ranker that many times.

    >>> Rankings.from_orderings({"Ann": ["tea", "milk"], "Bo": ["milk", "tea"]}).items
    ['tea', 'milk']
    """

    _items: pd.Index
    _rankers: pd.Index
    _lists: Lists
    _notes: tuple[str, ...] = ()

    @property
    def items(self) -> list[Any]:
        """The items' labels."""
        return self._items.tolist()

    @property
    def rankers(self) -> list[Any]:
        """The rankers' labels."""
        return self._rankers.tolist()

    @classmethod
    def from_ranks(
        cls, table: Any, *, unranked: str | None = None, groups: Any = None, counts: Any = None
    ) -> "Rankings":
        """From a table with a row per ranker and a column per item, where 1 is best.

        Equal numbers are ties, gaps are fine and NaN is unranked. `groups` maps each item to its
        group when ranks hold within groups only.
        """
        frame = validation.as_table(table, "The table of ranks")
        items = validation.unique_labels(frame.columns, "item")
        rankers = validation.unique_labels(
            frame.index, "ranker", " For several lists from one ranker, use a long table."
        )
        n = len(items)
        rank = validation.as_ranks(
            frame.to_numpy().ravel(),
            lambda at: f"Item {quote(items[at % n])} of ranker {quote(rankers[at // n])}",
        )
        group = np.zeros(n, int) if groups is None else validation.as_groups(groups, items)
        ranker, item = np.divmod(np.flatnonzero(~np.isnan(rank)), max(n, 1))
        judged = Judgements(items, rankers, ranker, group[item], item, rank[~np.isnan(rank)])
        return judged.rankings(np.stack([group, np.arange(n)], axis=1), unranked)._repeat(counts)

    @classmethod
    def from_orderings(
        cls,
        lists: Any,
        *,
        items: Iterable[Hashable] | None = None,
        unranked: str | None = None,
        counts: Any = None,
    ) -> "Rankings":
        """From a sequence of lists, or a mapping of ranker to list, best first.

        An inner list, tuple or set is a tie. `items` names all items, if some are in no list.
        """
        if isinstance(lists, pd.DataFrame | str) or not isinstance(lists, Iterable):
            raise InputError(
                "lists must be a sequence of lists or a mapping of ranker to list, not a "
                f"{type(lists).__name__}. For a table of ranks, use Rankings.from_ranks."
            )
        named = list(lists.items() if isinstance(lists, Mapping | pd.Series) else enumerate(lists))
        rankers = validation.unique_labels((name for name, _ in named), "ranker")
        known = [] if items is None else validation.unique_labels(items, "item").tolist()
        codes = {label: code for code, label in enumerate(known)}
        cells = []
        for ranker, (name, ordering) in enumerate(named):
            for place, label in _places(name, ordering):
                if items is not None and label not in codes:
                    raise InputError(
                        f"Ranker {quote(name)} lists {quote(label)}, which is not among the "
                        f"items.{suggest(label, codes)}"
                    )
                cells.append((ranker, codes.setdefault(label, len(codes)), place))
        ranker_code, item, rank = np.array(cells, int).reshape(-1, 3).T
        judged = Judgements(
            validation.label_index(codes), rankers, ranker_code, np.zeros_like(item), item, rank
        )
        return judged.rankings(None, unranked)._repeat(counts)

    @classmethod
    def from_long(
        cls,
        table: Any,
        *,
        ranker: Hashable = "ranker",
        item: Hashable = "item",
        rank: Hashable = "rank",
        group: Hashable | None = None,
        unranked: str | None = None,
    ) -> "Rankings":
        """From a table with a row per judgement; the keywords name its columns.

        `group` tells one ranker's lists apart. A list then counts as complete if it has every
        item that anyone lists under the same group.
        """
        frame = validation.as_table(table, "The long table")
        who, rankers = validation.encode(validation.label_column(frame, ranker, "ranker"))
        what, items = validation.encode(validation.label_column(frame, item, "item"))
        where = np.zeros_like(what)
        if group is not None:
            where = validation.encode(validation.label_column(frame, group, "group"))[0]
        ranks = validation.as_ranks(
            validation.column(frame, rank, "rank").to_numpy(),
            lambda at: f"Item {quote(items[what[at]])} of ranker {quote(rankers[who[at]])}",
        )
        members = np.stack(np.divmod(np.unique(where * len(items) + what), max(len(items), 1)), 1)
        judged = Judgements(items, rankers, who, where, what, ranks)
        return judged.rankings(None if group is None else members, unranked, every_group=False)

    @classmethod
    def from_pairs(
        cls,
        table: Any,
        *,
        ranker: Hashable | None = "ranker",
        winner: Hashable = "winner",
        loser: Hashable = "loser",
        independent: bool = False,
    ) -> "Rankings":
        """From a table with a row per comparison; the keywords name its columns.

        A ranker's pairs form one partial order, so a cycle is an error. With `independent=True`
        each row is a fresh judgement. `ranker=None` gives all rows to one ranker, "all".
        """
        frame = validation.as_table(table, "The table of pairs")
        sides = [
            validation.label_column(frame, winner, "winner").to_numpy(object),
            validation.label_column(frame, loser, "loser").to_numpy(object),
        ]
        item, items = validation.encode(pd.Series(np.stack(sides, axis=1).ravel()).infer_objects())
        who, rankers = np.zeros(len(frame), int), pd.Index(["all"])
        if ranker is not None:
            who, rankers = validation.encode(validation.label_column(frame, ranker, "ranker"))
        for row in np.flatnonzero(item[::2] == item[1::2])[:1]:
            raise InputError(
                f"Row {quote(frame.index[row])} (ranker {quote(rankers[who[row]])}) compares "
                f"{quote(items[item[2 * row]])} with itself. Correct or remove it."
            )
        _check_size(items, rankers)
        check_cells(len(item))
        if independent:
            order = np.argsort(who, kind="stable")
            cells, level = item.reshape(-1, 2)[order].ravel(), np.tile([0, 1], len(who))
            size, no_edges = np.full(len(who), 2), np.zeros((0, 2), int)
            lists = Lists(len(items), len(rankers), who[order], size, cells, level, no_edges)
            return cls(items, rankers, lists, ("Each pair is an independent judgement.",))
        keys, edges = np.unique(np.repeat(who, 2) * len(items) + item, return_inverse=True)
        owner, item = np.divmod(keys, len(items))
        if cycle := graphs.find_cycle(len(keys), edges.reshape(-1, 2)):
            raise InputError(
                f"Ranker {quote(rankers[owner[cycle[0]]])} has a cycle: "
                f"{' > '.join(quote(items[item[cell]]) for cell in cycle)}. Correct a pair, or "
                "pass independent=True to treat each row as a fresh judgement."
            )
        lists = graphs.lists_from_edges(len(items), len(rankers), owner, item, edges.reshape(-1, 2))
        return cls(items, rankers, lists, ("Each ranker's pairs form one partial order.",))

    def to_pairs(self) -> pd.DataFrame:
        """Every order that the lists imply, as rows of `ranker`, `winner` and `loser`."""
        winner, loser = graphs.implied_pairs(self._lists).T
        return pd.DataFrame(
            {
                "ranker": self._rankers[self._lists.cell_ranker[winner]],
                "winner": self._items[self._lists.item[winner]],
                "loser": self._items[self._lists.item[loser]],
            }
        )

    def __repr__(self) -> str:
        return "\n  ".join([*summary_lines(self._lists, self._items, self._rankers), *self._notes])

    def _repeat(self, counts: Any) -> "Rankings":
        if counts is None:
            return self
        numbers, lists = validation.as_counts(counts, self._rankers), self._lists
        cells = np.bincount(lists.ranker, lists.size, lists.n_rankers)
        check_cells(numbers @ np.maximum(cells, 1), "Check the counts, or scale them down.")
        times = numbers.astype(int)
        source = np.repeat(np.arange(len(times)), times)
        if isinstance(self._rankers, pd.RangeIndex) or self._rankers.equals(
            pd.RangeIndex(len(times))
        ):
            rankers: pd.Index = pd.RangeIndex(len(source)) + self._rankers[0]
        else:
            names = (
                f"{name}#{copy + 1}" if n > 1 else name
                for name, n in zip(self._rankers, times, strict=True)
                for copy in range(n)
            )
            rankers = validation.unique_labels(names, "ranker")
        note = f"Counts turn {count(len(times), 'row')} into {count(len(source), 'ranker')}"
        if not times.all():
            note += f"; the count is 0 for {name_some(self._rankers[times == 0])}"
        repeated = replace(self, _rankers=rankers, _lists=_ordering(lists.select(source)))
        return replace(repeated, _notes=(*self._notes, note + "."))


def check_rankings(rankings: object) -> None:
    if not isinstance(rankings, Rankings):
        raise InputError(
            f"rankings must be a jaxrank.Rankings, not a {type(rankings).__name__}. Build one with "
            "Rankings.from_ranks, from_orderings, from_long or from_pairs, or with read_rankings."
        )


def same_rankings(a: Rankings, b: Rankings) -> bool:
    arrays = ("ranker", "size", "item", "level", "edges")
    same_lists = all(np.array_equal(getattr(a._lists, n), getattr(b._lists, n)) for n in arrays)
    return same_lists and a.items == b.items and a.rankers == b.rankers


def _check_size(items: pd.Index, rankers: pd.Index) -> None:
    if len(items) < 2 or not len(rankers):
        raise InputError(
            f"The data have {count(len(items), 'item')} and {count(len(rankers), 'ranker')}. "
            "At least two items and one ranker are needed."
        )


def _ordering(lists: Lists) -> Lists:
    if not len(lists.size):
        raise InputError("No list puts one item above another. At least one must.")
    return lists


def _places(ranker: Hashable, ordering: Any) -> Iterable[tuple[int, Hashable]]:
    if isinstance(ordering, str | bytes | set | frozenset | Mapping) or not np.iterable(ordering):
        raise InputError(
            f"Ranker {quote(ranker)} has {quote(ordering)} in place of a list. "
            "Give a list of items, best first."
        )
    for place, entry in enumerate(ordering.tolist() if hasattr(ordering, "tolist") else ordering):
        if isinstance(entry, set | frozenset):
            entry = sorted(entry, key=str)  # so that the order of items is the same in every run
        for label in entry if isinstance(entry, list | tuple) else [entry]:
            if not isinstance(label, Hashable) or pd.isna(label) is True:
                raise InputError(
                    f"Ranker {quote(ranker)} has {quote(label)} in place {place + 1}, which is not "
                    "an item's label. Remove it."
                )
            yield place, label


@dataclass
class Judgements:
    """The common ground of three constructors: one entry for each rank given."""

    items: pd.Index
    rankers: pd.Index
    ranker: np.ndarray
    group: np.ndarray
    item: np.ndarray
    rank: np.ndarray

    def rankings(
        self, members: np.ndarray | None, unranked: str | None, every_group: bool = True
    ) -> Rankings:
        """`members` holds rows of (group, item); None stands for one group of all items."""
        validation.check_unranked(unranked)
        _check_size(self.items, self.rankers)
        check_cells(len(self.item))
        n = len(self.items)
        if members is None:
            members = np.stack([np.zeros(n, int), np.arange(n)], axis=1)
        members = members[np.argsort(members[:, 0], kind="stable")]
        group_size = np.bincount(members[:, 0])
        key = self.ranker * len(group_size) + self.group
        expected = every_group and unranked is None
        keys = np.arange(len(self.rankers) * len(group_size)) if expected else np.unique(key)
        cell_list = np.searchsorted(keys, key)
        list_ranker, list_group = np.divmod(keys, len(group_size))
        self._check_repeats(cell_list * n + self.item)

        ranked = ~np.isnan(self.rank)
        cell_list, item, rank = cell_list[ranked], self.item[ranked], self.rank[ranked]
        size, first = group_size[list_group], (np.cumsum(group_size) - group_size)[list_group]
        short = np.flatnonzero(np.bincount(cell_list, minlength=len(keys)) < size)
        notes: tuple[str, ...] = ()
        if len(short) and unranked == "unknown":
            notes = (f"Items left out of {count(len(short), 'list')} are of unknown rank.",)
        elif len(short):
            short = short if unranked else short[:1]
            check_cells(len(item) + float(size[short].sum()), 'Did you mean unranked="unknown"?')
            wanted = np.repeat(short, size[short]) * n
            wanted += members[ranges(first[short], size[short]), 1]
            in_list, absent = np.divmod(wanted[~np.isin(wanted, cell_list * n + item)], n)
            if unranked is None:
                who = self.rankers[list_ranker[short[0]]]
                raise validation.unranked_error(who, self.items[absent[0]])
            cell_list, item = np.append(cell_list, in_list), np.append(item, absent)
            rank = np.append(rank, np.full(len(absent), np.inf))
            notes = (f"Items left out of {count(len(short), 'list')} are below all listed ones.",)
        lists = lists_from_ranks(n, len(self.rankers), list_ranker, cell_list, item, rank)
        return Rankings(self.items, self.rankers, _ordering(lists), notes)

    def _check_repeats(self, keys: np.ndarray) -> None:
        for at in np.flatnonzero(pd.Index(keys).duplicated())[:1]:
            raise InputError(
                f"Ranker {quote(self.rankers[self.ranker[at]])} has item "
                f"{quote(self.items[self.item[at]])} twice in one list. Keep one of them, or tell "
                "the ranker's lists apart with a group column in a long table."
            )
