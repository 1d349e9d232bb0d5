"""Bayesian rank aggregation with covariates and heterogeneous rankers, on JAX.

The names in `__all__` are the public interface; every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxrank._collector import collector_paused
from jaxrank._errors import ConvergenceWarning, DataWarning, InputError

if TYPE_CHECKING:
    from jaxrank import datasets, mcmc, metrics, plot, simulate
    from jaxrank.baselines.aggregate import aggregate
    from jaxrank.model.likelihood import log_likelihood
    from jaxrank.model.prior import Prior
    from jaxrank.posterior.compare import compare
    from jaxrank.posterior.fit import Fit, load
    from jaxrank.posterior.fitting import fit, fit_many
    from jaxrank.rankings.rankings import Rankings
    from jaxrank.readers.covariates import read_covariates
    from jaxrank.readers.read import read_rankings
    from jaxrank.studies.sweep import load_sweep, sweep

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "InputError",
    "Prior",
    "Rankings",
    "aggregate",
    "compare",
    "datasets",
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
    "sweep",
]

# Names load on first use, so that reading a file never pays for importing JAX or matplotlib.
_HOMES = {
    "Fit": "posterior.fit",
    "Prior": "model.prior",
    "Rankings": "rankings.rankings",
    "aggregate": "baselines.aggregate",
    "compare": "posterior.compare",
    "fit": "posterior.fitting",
    "fit_many": "posterior.fitting",
    "load": "posterior.fit",
    "load_sweep": "studies.sweep",
    "log_likelihood": "model.likelihood",
    "read_covariates": "readers.covariates",
    "read_rankings": "readers.read",
    "sweep": "studies.sweep",
}


def __getattr__(name: str) -> Any:
    with collector_paused():
        if name in _HOMES:
            return getattr(import_module(f"jaxrank.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"jaxrank.{name}")
    raise AttributeError(f"module 'jaxrank' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
