"""Bayesian rank aggregation with covariates and heterogeneous rankers, on JAX.

The names in `__all__` are the public interface; every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxrank._collector import collector_paused
from jaxrank._errors import ConvergenceWarning, DataWarning, InputError
from jaxrank._version import __version__ as __version__

if TYPE_CHECKING:
    from jaxrank import datasets, distribution, mcmc, metrics, plot, simulate
    from jaxrank.answers.study import summarize
    from jaxrank.api.backtest import backtest
    from jaxrank.api.compare import compare
    from jaxrank.api.fit import Fit, load
    from jaxrank.api.fitting import fit, fit_many
    from jaxrank.api.likelihood import log_likelihood
    from jaxrank.api.model import Model
    from jaxrank.baselines.aggregate import aggregate
    from jaxrank.model.prior import Prior
    from jaxrank.rankings.rankings import Rankings
    from jaxrank.readers.covariates import read_covariates
    from jaxrank.readers.read import read_rankings
    from jaxrank.studies.calibration import calibrate
    from jaxrank.studies.sweep import load_sweep, sweep

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "InputError",
    "Model",
    "Prior",
    "Rankings",
    "aggregate",
    "backtest",
    "calibrate",
    "compare",
    "datasets",
    "distribution",
    "fit",
    "fit_many",
    "load",
    "load_sweep",
    "log_likelihood",
    "mcmc",
    "metrics",
    "plot",
    "read_covariates",
    "read_rankings",
    "simulate",
    "summarize",
    "sweep",
]

import_module("jaxrank._source")  # its digest must be of the code as it is now

# Names load on first use, so that reading a file never pays for importing JAX or matplotlib.
_HOMES = {
    "Fit": "api.fit",
    "Model": "api.model",
    "Prior": "model.prior",
    "Rankings": "rankings.rankings",
    "aggregate": "baselines.aggregate",
    "backtest": "api.backtest",
    "calibrate": "studies.calibration",
    "compare": "api.compare",
    "fit": "api.fitting",
    "fit_many": "api.fitting",
    "load": "api.fit",
    "load_sweep": "studies.sweep",
    "log_likelihood": "api.likelihood",
    "read_covariates": "readers.covariates",
    "read_rankings": "readers.read",
    "summarize": "answers.study",
    "sweep": "studies.sweep",
}


def __getattr__(name: str) -> Any:
    with collector_paused(importing=True):
        if name in _HOMES:
            return getattr(import_module(f"jaxrank.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"jaxrank.{name}")
    raise AttributeError(f"module 'jaxrank' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
