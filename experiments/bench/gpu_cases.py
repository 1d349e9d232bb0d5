"""A fit for every sampler and term, by name. Each takes a factor for its number of lists."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxrank
from experiments.bench import teams
from jaxrank import Rankings

Case = Callable[[int], tuple[Rankings, Any, dict]]


def ballots(rankers: int, items: int, camps: int = 1, ranked: int | None = None) -> Rankings:
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(camps, items)) * 0.7
    latent = scores[rng.integers(camps, size=rankers)] + rng.normal(size=(rankers, items))
    ranks = (-latent).argsort(1).argsort(1) + 1
    return Rankings.from_ranks(
        np.where(ranks <= (ranked or items), ranks, np.nan), unranked="below"
    )


def _subsets(rankers: int, items: int) -> Rankings:
    rng = np.random.default_rng(0)
    latent = rng.normal(size=items) + rng.normal(size=(rankers, items))
    shown = rng.random(latent.shape).argsort(1) < items // 4
    return Rankings.from_scores(np.where(shown, latent, np.nan), unranked="unknown")


def games(n: int, items: int = 100, *, margin: float = 0.4, **columns: Any) -> Rankings:
    """`columns` may name "judge", "season", "day" and "length"."""
    rng = np.random.default_rng(0)
    left = rng.integers(items, size=n)
    right = (left + rng.integers(1, items, size=n)) % items
    score = rng.normal(size=items) * 0.7
    lead = score[left] - score[right] + rng.normal(0, 2**0.5, n)
    table = {
        "left": left,
        "right": right,
        "winner": np.select([lead > margin, lead < -margin], ["left", "right"], "tie"),
        "judge": rng.integers(50, size=n),
        "season": rng.integers(60, size=n),
        "length": rng.normal(size=n),
        "day": rng.integers(n // 5, size=n),
    }
    return Rankings.from_matches(pd.DataFrame(table), **columns)


def _covariates(rows: int, columns: int = 3) -> np.ndarray:
    return np.random.default_rng(1).normal(size=(rows, columns))


def _nfl(model: str) -> Case:
    rankings, covariates = jaxrank.datasets.nfl()
    return lambda _: (rankings, None if model == "bar" else covariates, {"model": model})


def _panel(**options: Any) -> Case:
    return lambda more: (ballots(100 * more, 100), _covariates(100), options)


def _crowd(items: int = 10, ranked: int | None = None, rankers: int = 5000, **options: Any) -> Case:
    camps = options.get("clusters", 1)
    return lambda more: (ballots(rankers * more, items, camps, ranked), None, options)


def _games(columns: dict, margin: float = 0.4, **options: Any) -> Case:
    return lambda more: (games(30_000 * more, margin=margin, **columns), None, options)


def _with_ranker_covariates(**options: Any) -> Case:
    def case(more: int) -> tuple[Rankings, Any, dict]:
        rankings = _subsets(500 * more, 40)
        table = pd.DataFrame(_covariates(500 * more), rankings.rankers, list("abc"))
        return rankings, None, {"ranker_covariates": table, **options}

    return case


def _choices(**options: Any) -> Case:
    def case(more: int) -> tuple[Rankings, Any, dict]:
        ranker, group, item = np.indices((400 * more, 10, 4)).reshape(3, -1)
        table = pd.DataFrame(_covariates(len(item), 5), columns=[*"abcd", "noise"])
        table = table.assign(ranker=ranker, group=group, item=item)
        utility = (table["a"] + 2 * table["noise"]).groupby([ranker, group])
        table["rank"] = utility.rank(ascending=False).clip(upper=2)
        rankings = Rankings.from_long(table, group="group", context=list("abcd"))
        return rankings, None, {"personal": True, **options}

    return case


def _teams(size: int, columns: dict, **options: Any) -> Case:
    """The players grow too. With more matches for each, a swing would take more steps."""

    def case(more: int) -> tuple[Rankings, Any, dict]:
        table = teams.league(30_000 * more // size, 500 * more, size, even=True)
        return Rankings.from_matches(table, members=";", **columns), None, options

    return case


JUDGED = {"ranker": "judge"}
WITH_CONTEXT = {"context": ["length"]}
CASES: dict[str, Case] = {
    **{f"NFL, {model}": _nfl(model) for model in ("bar", "barc", "barcw", "barcm", "barcmw")},
    "100 lists of 100": _panel(),
    "the same, weights": _panel(model="barcw"),
    "the same, paper's moves": _panel(moves="paper"),
    "the same, Student's t": _panel(noise="student"),
    "the same, Gumbel with weights": _panel(noise="gumbel", model="barcw"),
    "subsets, covariates": lambda more: (_subsets(500 * more, 40), _covariates(40), {}),
    "subsets, unknown camps": lambda more: (_subsets(500 * more, 40), None, {"model": "barcm"}),
    "subsets, ranker covariates": _with_ranker_covariates(),
    "subsets, explained camps and weights": _with_ranker_covariates(
        model="barcmw", clusters=3, explain=["camps", "weights"]
    ),
    "subsets, Gumbel with ranker covariates and tastes": _with_ranker_covariates(
        noise="gumbel", tastes=True
    ),
    "choices with Z, personal effects": _choices(),
    "choices, personal effects": _choices(noise="gumbel"),
    "matches with Z, personal margins": _games(JUDGED, personal="margin"),
    "matches with Z, context": _games(WITH_CONTEXT, sampler="latent"),
    "matches with Z, weights and tastes": _games(JUDGED, model="barcw", tastes=True),
    "matches with Z, categories": _games({"categories": ["season", "judge"]}, sampler="latent"),
    "matches with Z, drift": _games({"time": "season"}),
    "matches with Z, drift of 1,000 items": _games({"time": "day", "items": 1000}),
    "matches with Z, Student's t": _games({}, noise="student"),
    "doubles": _teams(2, {}),
    "doubles, drift": _teams(2, {"time": "date"}),
    "sides of six, Gumbel with categories": _teams(6, {"categories": ["court"]}, noise="gumbel"),
    "tally of matches, context": _games(WITH_CONTEXT),
    "tally of matches, weights": _games(JUDGED | WITH_CONTEXT, model="barcw"),
    "tally of matches, categories": _games(
        {"categories": ["judge"], "items": 20}, sampler="marginal"
    ),
    "tally of Gumbel lists": _crowd(noise="gumbel", rankers=12_500),
    "3 camps of top-6 ballots": _crowd(ranked=6, model="barcm", clusters=3),
    "3 Gumbel camps": _crowd(model="barcm", clusters=3, noise="gumbel"),
    "4 camps with weights, lists of 15": _crowd(15, rankers=3000, model="barcmw", clusters=4),
}
GROWING = [name for name in CASES if not name.startswith("NFL")]
