"""The two data sets printed in Li, Yi and Liu's paper.

Source: "Bayesian Analysis of Rank Data with Covariates and Heterogeneous Rankers".
"""

from importlib.resources import files

import pandas as pd

from jaxrank.rankings.rankings import Rankings

__all__ = ["nfl", "orthodontics"]


def _table(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=0)


def nfl() -> tuple[Rankings, pd.DataFrame]:
    """13 experts' rankings of 24 NFL quarterbacks, and 11 statistics of each.

    A quarterback whom an expert left out counts as below all whom that expert listed.

    Returns:
        The rankings and the covariates.

    Example:
        >>> nfl()[1].shape
        (24, 11)
    """
    return Rankings.from_ranks(_table("nfl_ranks").T, unranked="below"), _table("nfl_covariates")


def orthodontics() -> tuple[Rankings, pd.DataFrame]:
    """15 orthodontists' rankings of 24 cases within two groups, and 11 measurements of each.

    This is the paper's excerpt of the data of Song et al. (2015): 2 of 9 groups, 15 of 69 experts.

    Returns:
        The rankings and the covariates.

    Example:
        >>> len(orthodontics()[0].rankers)
        15
    """
    table = _table("orthodontics_ranks")
    rankings = Rankings.from_ranks(table.drop(columns="group").T, groups=table["group"])
    return rankings, _table("orthodontics_covariates")
