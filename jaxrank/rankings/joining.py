"""Old and new lists as one set of rankings, and the covariates that go with them."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, name_some, quote, warn
from jaxrank.rankings import validation
from jaxrank.rankings.covariates import MISSING, Covariates, labelled_rows
from jaxrank.rankings.data import MERGED, Data
from jaxrank.rankings.lists import Lists, check_cells


def _check_alike(old: Data, new: Data) -> None:
    if set(old.context) != set(new.context):
        own, other = (name_some(one.context, 10) or "none" for one in (new, old))
        raise InputError(
            f"The new lists have the context {own}, and the fitted ones {other}. Give the same."
        )
    kinds = [
        "no times" if one.lists.when is None else "dates" if one.dated else "numbers for times"
        for one in (new, old)
    ]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"The new lists have {kinds[0]}, and the fitted ones {kinds[1]}. Give them the same "
            "kind of time= or times=."
        )
    if old.lists.paired != new.lists.paired and any(
        one.lists.drawn is not None for one in (old, new)
    ):
        raise InputError(
            "Drawn matches cannot be fitted beside longer lists. Leave out one or the other."
        )


def _joined_labels(old: pd.Index, new: pd.Index) -> tuple[pd.Index, np.ndarray]:
    """With the new ones' places among them."""
    codes = validation.codes_of(pd.Series(new, dtype=object), old)
    unseen = codes < 0
    codes[unseen] = len(old) + np.arange(unseen.sum())
    return validation.label_index([*old, *new[unseen]]), codes


def _new_rankers(old: Data, new: Data) -> pd.Index:
    """Rows that only have numbers are other people than the old rows of those numbers."""
    known = validation.codes_of(pd.Series(new.rankers, dtype=object), old.rankers) >= 0
    if known.any() and MERGED in new.notes and not new.lists.paired:
        warn("A ranker's new pairs form a partial order of their own, apart from the old ones.")
    if not isinstance(new.rankers, pd.RangeIndex) or not known.any():
        return new.rankers
    first = int(pd.to_numeric(old.rankers, errors="coerce").max()) + 1
    warn(
        f"The new lists name no rankers, so they were taken for new ones, numbered from {first}. "
        "To tell that they are the same, give the rankers labels."
    )
    return pd.RangeIndex(first, first + len(new.rankers))


def joined(old: Data, new: Data) -> tuple[Data, np.ndarray]:
    """And by list, whether it is an old one. Those keep their order, and their labels' places."""
    _check_alike(old, new)
    items, item = _joined_labels(old.items, new.items)
    rankers, ranker = _joined_labels(old.rankers, _new_rankers(old, new))
    first, second = (
        one if old.lists.paired == new.lists.paired else one.expanded()
        for one in (old.lists, new.lists)
    )
    check_cells(len(first.item) + len(second.item))
    columns = [new.context.index(name) for name in old.context]
    second = replace(
        second,
        ranker=ranker[second.ranker],
        item=item[second.item],
        edges=second.edges + len(first.item),
        context=None if second.context is None else second.context[:, columns],
    )

    def both(name: str) -> Any:
        parts = [getattr(one, name) for one in (first, second)]
        if all(part is None for part in parts):
            return None
        usual = (np.full(len(one.size), 1 if name == "times" else False) for one in (first, second))
        return np.concatenate([b if a is None else a for a, b in zip(parts, usual, strict=True)])

    lists = Lists(len(items), len(rankers), *(both(field.name) for field in fields(Lists)[2:]))
    order = np.argsort(lists.ranker, kind="stable")
    # What a reader made of one file does not describe the whole.
    notes, warnings = (
        tuple(note for note in old.notes if note == MERGED),
        tuple(dict.fromkeys(old.warnings + new.warnings)),
    )
    data = replace(
        old,
        items=items,
        rankers=rankers,
        lists=lists.take(order),
        notes=notes,
        warnings=warnings,
        copies=None,
    )
    return data, order < len(first.size)


def _as_given(covariates: Covariates, labels: pd.Index) -> pd.DataFrame:
    """The table that was fitted, from its standardised form."""
    raw, columns = covariates.values * covariates.sd + covariates.mean, {}
    own = dict(zip(covariates.sources, raw.T, strict=True))
    for name in dict.fromkeys(name for name, _ in own):
        if levels := dict(covariates.categories).get(name):
            code = np.rint(sum(at * own[name, level] for at, level in enumerate(levels) if at))
            values = pd.Series(np.array(levels, object)[code.astype(int)])
            columns[name] = values.mask(values.eq(MISSING) & covariates.fills).to_numpy()
        else:
            columns[name] = np.where(
                own.get((name, MISSING), 0) > 0.5, np.nan, own.get((name, None), 0 * raw[:, 0])
            )
    return pd.DataFrame(columns, labels)


def joined_covariates(
    fitted: Covariates, old: pd.Index, labels: pd.Index, table: Any, noun: str, option: str
) -> pd.DataFrame | None:
    """`labels` are the old and the new. A row that is given again replaces the old one."""
    if not len(fitted.names):
        if table is not None:
            raise InputError(f"The fit has no {option}, and an update cannot add them. Fit afresh.")
        return None
    whole, new = _as_given(fitted, old), labels[len(old) :]
    if table is None and len(new):
        raise InputError(f"The {noun} {name_some(new, 3)} is new. Give its row in {option}=.")
    if table is not None:
        given = labelled_rows(table, labels, new, noun)
        for name in (name for name in whole if name not in given):
            raise InputError(f"The new {option} lack the column {quote(name)}. Add it.")
        if len(given) < len(labels) and (more := [name for name in given if name not in whole]):
            warn(f"Passed over the columns {name_some(more)}, which the fit does not have.")
        if len(given) == len(labels):
            return given
        whole = pd.concat([whole[~whole.index.isin(given.index)], given[whole.columns]])
    for name, levels in fitted.categories:  # the first stays the baseline
        values = whole[name].map(str, na_action="ignore")
        whole[name] = pd.Categorical(values, list(dict.fromkeys([*levels, *values.dropna()])))
    return whole
