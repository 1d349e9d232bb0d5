"""The built-in scenarios, as one generator."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from jaxrank import simulate
from jaxrank._errors import InputError, check_choice, quote
from jaxrank.studies.survey import SURVEY_KEYS, Survey, survey

# The results of any scenario have a column for these keys, and for the others where they are set.
USUAL_KEYS = ("scenario", "items", "rankers", "noise", "groups", "covariates")
OTHER_KEYS = (*SURVEY_KEYS, "times", "sigma_drift", "timescale", "noise_law", "shares")

_NAMED: dict[str, Callable[..., Any]] = {
    "I": functools.partial(simulate.mixture, "I"),
    "II": functools.partial(simulate.mixture, "II"),
    "homogeneous": functools.partial(simulate.mixture, "I", shares=[1]),
    "survey": survey,
    "drifting": simulate.drifting,
}


def generate(
    *, seed: int, scenario: int | str, **options: Any
) -> simulate.Simulation | simulate.Drifting | Survey:
    generator: Callable[..., Any] = functools.partial(simulate.scenario, scenario)  # type: ignore[arg-type]
    if isinstance(scenario, str):
        check_choice("scenario", scenario, _NAMED)
        generator = _NAMED[scenario]
    known = inspect.signature(generator).parameters.keys() - getattr(generator, "keywords", ())
    for key in sorted(options.keys() - known):
        raise InputError(f"The scenario {quote(scenario)} has no {key}. Leave that key out.")
    return generator(seed=seed, **options)
