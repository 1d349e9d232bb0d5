"""The simulation studies' tables and figures, from the results of the sweeps in configs/."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.markdown import print_table
from experiments.paper import published
from experiments.paper.agreement import beside

BASELINES = {name: (name, "") for name in ("borda", "mc1", "mc2", "mc3", "cemc", "plackett_luce")}
FITS = {"bar": ("bar", "1,10"), **{f"barc {p}": ("barc", p) for p in ("1,1", "1,10", "10,10")}}


def _values(results: pd.DataFrame, **cell: str) -> pd.Series:
    chosen = np.all([results[key] == value for key, value in cell.items()], axis=0)
    return results[chosen].set_index("replicate")["value"]


def _table(
    title: str,
    results: pd.DataFrame,
    keys: list[str],
    columns: dict,
    paper: dict,
    ratios: bool = False,
) -> None:
    def row(labels: tuple, theirs: tuple) -> list[str]:
        cell = {"metric": "kendall"} | dict(zip(keys, labels, strict=True))
        ours = [
            _values(results, **cell, method=method, prior=prior)
            for method, prior in columns.values()
        ]
        baselines = [None] + [ours[0] if ratios else None] * (len(ours) - 1)
        return [*labels, *map(beside, ours, theirs, baselines)]

    present = set(map(tuple, results[keys].drop_duplicates().to_numpy()))
    print_table(
        title, [*keys, *columns], (row(*entry) for entry in paper.items() if entry[0] in present)
    )


def _means(title: str, results: pd.DataFrame, rows: list[str], columns: list[str]) -> None:
    groups = results.groupby(rows + columns, sort=False)["value"]
    table = (
        groups.agg(lambda v: f"{v.mean():.3f} ± {v.sem():.3f}")
        .unstack(columns, fill_value="", sort=False)
        .reset_index()
    )
    print_table(
        title, [" ".join(filter(None, np.atleast_1d(c))) for c in table.columns], table.to_numpy()
    )


def _boxes(results: pd.DataFrame, prefix: str, by: list[str], path: Path) -> None:
    groups = results[results["metric"].str.startswith(prefix)].groupby([*by, "metric"])["value"]
    ax = Figure((7, 1 + 0.25 * groups.ngroups), layout="constrained").add_subplot()
    ax.boxplot(
        [values for _, values in groups],
        orientation="horizontal",
        tick_labels=["; ".join(key) for key, _ in groups],
    )
    ax.invert_yaxis()
    ax.set(xlabel="posterior mean in each data set", ylabel="; ".join([*by, "metric"]))
    ax.figure.savefig(path, dpi=130)


def comparison(results: pd.DataFrame, folder: Path) -> None:
    title = "Methods compared: Borda's Kendall distance, and the others' ratios to it"
    _table(
        title, results, ["scenario", "noise"], BASELINES | FITS, published.COMPARISON, ratios=True
    )
    effects = results.query("noise == '5' and method == 'barc'")
    _boxes(effects, "beta", ["scenario", "prior"], folder / "covariates.png")
    effects = effects[effects["metric"].str.startswith("beta") & (effects["prior"] == "1,10")]
    _means("The covariates' role at σ = 5, prior 1,10", effects, ["metric"], ["scenario"])
    coverage = results.query("metric == 'coverage'")
    _means(
        "How often the 95% rank intervals cover the truth",
        coverage,
        ["scenario", "noise"],
        ["method", "prior"],
    )


def noisy_rankers(results: pd.DataFrame, folder: Path) -> None:
    coverage = results.query("metric == 'coverage'")
    _means("Coverage at σ = 40 under narrower priors", coverage, ["scenario"], ["prior"])


def partial_lists(results: pd.DataFrame, folder: Path) -> None:
    _table("Partial lists: Kendall distance", results, ["groups"], FITS, published.PARTIAL_LISTS)


def _weights(title: str, results: pd.DataFrame, by: str, path: Path) -> None:
    _boxes(results, "weight", [by], path)
    _means(title, results[results["metric"].str.startswith("weight")], [by], ["metric"])


def unequal_rankers(results: pd.DataFrame, folder: Path) -> None:
    columns = BASELINES | {model: (model, "default") for model in ("barc", "barcw")}
    title = "Unequal rankers: Borda's Kendall distance, and the others' ratios to it"
    _table(title, results, ["scenario"], columns, published.UNEQUAL_RANKERS, ratios=True)
    _weights(
        "Unequal rankers: BARCW's weights", results, "scenario", folder / "weights_unequal.png"
    )


def unequal_rankers_50(results: pd.DataFrame, folder: Path) -> None:
    columns = {name: BASELINES[name] for name in ("borda", "mc1")} | {"barc": ("barc", "default")}
    places = [[*BASELINES, "barc"].index(name) for name in columns]
    paper = {cell: [row[at] for at in places] for cell, row in published.UNEQUAL_RANKERS.items()}
    _table("Unequal rankers, with 50 items", results, ["scenario"], columns, paper, ratios=True)


def _camps(title: str, results: pd.DataFrame) -> None:
    columns = {prior: ("barcm", prior) for prior in results["prior"].unique()}
    _table(title, results, ["scenario", "metric"], columns, published.MIXTURES)


def mixtures(results: pd.DataFrame, folder: Path) -> None:
    _camps("Mixtures under four priors (τ_α, a_γ, b_γ)", results)


def mixtures_8_chains(results: pd.DataFrame, folder: Path) -> None:
    _camps("Scenario II with eight chains", results)


def mixed_opinions(results: pd.DataFrame, folder: Path) -> None:
    _weights(
        "BARCW on mixed opinions: weights by true camp",
        results,
        "scenario",
        folder / "weights_mixed.png",
    )


def homogeneous(results: pd.DataFrame, folder: Path) -> None:
    columns = {model: (model, "default") for model in ("barcm", "barcmw")}
    _table("Homogeneous rankers", results, ["metric"], columns, published.HOMOGENEOUS)
    _weights("Homogeneous rankers: weights", results, "method", folder / "weights_homogeneous.png")


STUDIES = [
    comparison,
    noisy_rankers,
    partial_lists,
    unequal_rankers,
    unequal_rankers_50,
    mixtures,
    mixtures_8_chains,
    mixed_opinions,
    homogeneous,
]
