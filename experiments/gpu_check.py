"""The first run on a GPU: exact references and timings on the default device, beside the CPU.

It prints tables to paste into an issue. A case that fails is reported, and the others go on.
"""

import argparse
import platform
import subprocess
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from experiments.bench.common import isolated, timed
from experiments.markdown import print_table

LIMIT = 4.5  # standard errors, from a reference
LIMIT_BETWEEN_DEVICES = 5  # for the largest of up to 100 scores
_SECONDS_A_CASE = 300
_ON_CPU = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "1"}

# By name: a function of references.py, its arguments, and options of the fit.
REFERENCES = {
    "BARC": ("of_model", ["barc"], {}),
    "BARCMW": ("of_model", ["barcmw"], {}),
    "ranker covariates, tastes": ("of_terms", ["lists", "bar+tastes"], {}),
    "matches with Z": ("of_terms", ["matches", "barcw"], {}),
    "tally of matches": ("of_terms", ["matches", "barcw"], {"sampler": "marginal"}),
    "Student's t": ("of_law_or_drift", ["lists", "barcw/student"], {}),
    "Gumbel": ("of_law_or_drift", ["lists", "barcw/gumbel"], {}),
    "drift": ("of_law_or_drift", ["matches_in_time", "bar/normal"], {}),
}
# Cases of bench/gpu_cases.py.
TIMINGS = (
    "NFL, barcw",
    "100 lists of 100",
    "tally of matches, context",
    "tally of Gumbel lists",
    "3 camps of top-6 ballots",
)


def machine() -> dict:
    import jax

    import jaxrank
    from jaxrank.numerics import devices, resources

    local = devices.local_devices()
    text = (
        f"jaxrank {jaxrank.__version__}, jax {jax.__version__}, Python "
        f"{platform.python_version()}, {resources.cores()} cores. The default device is "
        f"{len(local)} × {local[0].device_kind}"
    )
    if devices.on_cpu():
        return {"text": f"{text}. No GPU is in use, so every figure below is a CPU's."}
    version = " ".join(local[0].client.platform_version.split())
    return {"text": f"{text} ({version}), with {devices.memory() / 1e9:.0f} GB each."}


def reference(name: str) -> dict:
    from experiments import references

    function, arguments, options = REFERENCES[name]
    distance, fit = getattr(references, function)(*arguments, **options)
    return {"distance": distance, "chains": fit.settings["chains"]}


def timing(name: str) -> dict:
    """The first call compiles, and the second repeats it with the same seed."""
    import jax
    from arviz_stats.base import array_stats

    import jaxrank
    from experiments.bench.gpu_cases import CASES

    rankings, covariates, options = CASES[name](1)

    def printed_fit() -> jaxrank.Fit:
        fit = jaxrank.fit(rankings, covariates, progress=False, **options)
        str(fit)
        return fit

    first, first_seconds = timed(printed_fit)
    again, seconds = timed(printed_fit)
    scores = np.asarray(again.posterior["score"], float)
    memory = jax.local_devices()[0].memory_stats() or {}
    return {
        "devices": again.devices,
        "chains": again.settings["chains"],
        "first": first_seconds,
        "again": seconds,
        "effective": again.diagnostics()["ess_bulk"].min(),
        "warned": bool(again.warnings),
        "repeats": np.array_equal(first.posterior["score"], again.posterior["score"]),
        "mean": scores.mean((0, 1)),
        "error": array_stats.mcse(scores, chain_axis=0, draw_axis=1),
        "device_bytes": memory.get("peak_bytes_in_use"),
    }


class Check:
    def __init__(self) -> None:
        self.faults: list[str] = []

    def _on_both(self, measure: Callable[[str], dict], name: str) -> list[dict | None]:
        """On the default device and on the CPU. None stands for a run that failed."""
        results = []
        for side, environment in (("default device", {}), ("CPU", _ON_CPU)):
            try:
                result = isolated(measure, name, timeout=_SECONDS_A_CASE, environment=environment)
                failure = f"took over {_SECONDS_A_CASE} s"
            except subprocess.CalledProcessError:
                result = None
                failure = "stopped with the error above"
            if result is None:
                self.faults.append(f"{name}, on the {side}: it {failure}.")
            results.append(result)
        return results

    def reference_rows(self, names: list[str]) -> Iterator[list[Any]]:
        for name in names:
            results = self._on_both(reference, name)
            if any(one and not one["distance"] < LIMIT for one in results):
                self.faults.append(f"{name}: the posterior is not the reference's.")
            cells = (
                f"{one['distance']:.1f} ({one['chains']} chains)" if one else "failed"
                for one in results
            )
            yield [name, *cells]

    def timing_rows(self, names: list[str]) -> Iterator[list[Any]]:
        for name in names:
            default, cpu = self._on_both(timing, name)
            gap = ""
            if default and cpu:
                difference = np.subtract(default["mean"], cpu["mean"])
                largest = np.max(abs(difference) / np.hypot(default["error"], cpu["error"]))
                gap = f"{largest:.1f}"
                if not largest < LIMIT_BETWEEN_DEVICES:
                    self.faults.append(f"{name}: the two devices find different scores.")
            if default and not default["repeats"]:
                self.faults.append(f"{name}: a seed does not repeat its draws.")
            yield [name, *_timing_cells(default), gap]
            yield ["", *_timing_cells(cpu), ""]


def _timing_cells(result: dict | None) -> list[Any]:
    if result is None:
        return ["failed", *[""] * 6]
    return [
        ", ".join(result["devices"]),
        result["chains"],
        f"{result['first']:.1f}",
        f"{result['again']:.1f}",
        f"{result['effective'] / result['again']:,.0f}",
        "yes" if result["warned"] else "no",
        f"{result['device_bytes'] / 1e6:,.0f}" if result["device_bytes"] else "",
    ]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="; ".join([*REFERENCES, *TIMINGS]))
    cases = parser.parse_args(arguments).cases or [*REFERENCES, *TIMINGS]
    if unknown := set(cases) - {*REFERENCES, *TIMINGS}:
        parser.error(f"unknown cases: {'; '.join(sorted(unknown))}. --help lists them.")
    began = time.perf_counter()
    check = Check()
    print(isolated(machine)["text"], flush=True)
    print_table(
        f"The largest gap from an exact posterior, in standard errors. Under {LIMIT} passes",
        ["reference", "default device", "CPU"],
        check.reference_rows([name for name in cases if name in REFERENCES]),
    )
    columns = ["case", "devices", "chains", "first call, s", "again, s", "effective draws/s"]
    print_table(
        "Whole calls with the defaults, and the largest gap between the two devices' scores",
        [*columns, "warned", "device's peak MB", "gap, standard errors"],
        check.timing_rows([name for name in cases if name in TIMINGS]),
    )
    minutes = (time.perf_counter() - began) / 60
    print("", *check.faults or ["Every check passed."], f"This took {minutes:.0f} min.", sep="\n")
    return int(bool(check.faults))


if __name__ == "__main__":
    # The workers find a function by its module's name, which here would be __main__.
    from experiments import gpu_check

    raise SystemExit(gpu_check.main())
