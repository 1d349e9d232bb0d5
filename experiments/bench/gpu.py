"""What XLA's GPU compiler makes of a sweep, for an A100. It needs no GPU, and times nothing."""

import functools
import os
import re
import sys
from collections import Counter
from pathlib import Path

import numpy as np

import jaxrank
from experiments.bench import matches
from experiments.bench.common import CheckFailed, isolated
from experiments.markdown import print_table
from jaxrank.studies.survey import survey

CHAINS = 256
MOST_WAITS = {("NFL", "barc"): 2, ("NFL", "barcw"): 2, ("NFL", "barcm"): 4}
CASES = [("NFL", model) for model in ("bar", "barc", "barcw", "barcm", "barcmw")]
CASES += [("50 × 24, subsets", "barc"), ("100 × 100", "barc")]
CASES += [("votes with context", "barc"), ("survey with tastes", "barc")]
A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41 cuda_compute_capability { major: 8 }
  memory_bandwidth: 1555000000000 l2_cache_size: 41943040 device_memory_size: 42000000000
}
platform_name: "CUDA" device_description_str: "A100"
dnn_version_info { major: 9 minor: 7 } runtime_version { major: 13 minor: 0 patch: 0 }
"""
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}


def _data(name: str) -> tuple:
    if name == "NFL":
        return jaxrank.datasets.nfl()
    if name == "100 × 100":
        return jaxrank.simulate.scenario(2, items=100, rankers=100, noise=5)[:2]
    if name == "votes with context":
        return matches.as_matches(matches.votes(100, 10_000, 4)[0]), None
    if name == "survey with tastes":
        return survey().rankings, None
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 3))
    ranks = (x.sum(1) + rng.normal(size=(24, 50))).argsort(1).argsort(1) + 1
    seen = np.where(rng.random(ranks.shape) < 0.25, ranks, np.nan)
    return jaxrank.Rankings.from_ranks(seen, unranked="unknown"), x


def count_sweep(text: str) -> Counter:
    """Kernels, solver calls and host waits in one turn of a compiled chunk's loop, on average."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%?([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def inside(line: str, *roles: str) -> Counter:
        names = (re.search(rf"{role}=%?([\w.-]+)", line)[1] for role in roles)
        return sum(map(count, names), Counter())

    def times(factor: float, counts: Counter) -> Counter:
        return Counter({name: factor * value for name, value in counts.items()})

    def count(name: str) -> Counter:
        counts: Counter = Counter()
        for line in bodies[name].splitlines():
            operation = re.search(r" = .*? ([a-z][\w-]*)\(", line)[1]
            if operation == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)', line)
                turn = inside(line, "body") if known else inside(line, "body", "condition")
                counts += times(int(known[1]), turn) if known else turn + Counter(waits=1)
            elif operation == "conditional":
                branches = re.search(r"branch_computations=\{%?([\w.-]+), %?([\w.-]+)", line)
                named = (f"{side}_computation=%?([\\w.-]+)" for side in ("false", "true"))
                idle, due = (
                    branches.groups() if branches else (re.search(n, line)[1] for n in named)
                )
                share = 1 / int(re.findall(r"every_(\d+)", line)[-1])
                counts += (
                    Counter(waits=1) + times(share, count(due)) + times(1 - share, count(idle))
                )
            elif operation == "call":
                counts += inside(line, "to_apply")
            elif operation not in _FREE and not operation.endswith("-done"):
                solver = re.search(r'custom_call_target="[^"]*(solver|triangularSolve|trsm)', line)
                counts += Counter(kernels=1, solver=int(bool(solver)))
        return counts

    entry = bodies[re.search(r"^ENTRY %?([\w.-]+)", text, re.M)[1]]
    (loop,) = (line for line in entry.splitlines() if " while(" in line)
    return inside(loop, "body", "condition") + Counter(waits=1)


def compile_case(data: str, model: str) -> dict:
    import jax
    from jax.experimental import topologies

    from jaxrank.execution import chunks
    from jaxrank.numerics import compiler

    rankings, covariates = _data(data)
    terms = (
        {"tastes": True, "ranker_covariates": survey().ranker_covariates}
        if "tastes" in data
        else {}
    )
    problem = jaxrank.mcmc.make_problem(
        rankings, None if model == "bar" else covariates, model=model, **terms
    )
    card = topologies.get_topology_desc("a100", "cuda", topology="1x1x1", target_config=A100)
    keys, place = (
        np.zeros((2, CHAINS), np.uint32),
        compiler.on_device(card.devices[0]),
    )
    arguments = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place),
        (keys, jax.eval_shape(chunks.start, keys, problem), problem, np.zeros(3, np.int32)),
    )
    options = compiler.options("gpu")
    jax.jit(chunks.start).lower(arguments[0], arguments[2]).compile(options)
    advance = jax.jit(functools.partial(chunks.advance, capacity=1))
    compiled = advance.lower(*arguments).compile(options)
    memory = compiled.memory_analysis()
    sizes = (getattr(memory, f"{part}_size_in_bytes") for part in ("argument", "output", "temp"))
    return {**count_sweep(compiled.as_text()), "megabytes": sum(sizes) / 1e6}


def report() -> None:
    tools = Path(sys.prefix, "gpu-compiler")
    if not tools.is_dir():
        raise CheckFailed("XLA's GPU compiler is not installed. Run `make bench ARGS=gpu`.")
    environment = {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(tools), os.environ.get("PYTHONPATH")])),
        "JAX_PLATFORMS": "cpu",
        "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
        "XLA_FLAGS": f"--xla_gpu_cuda_data_dir={tools / 'nvidia' / 'cu13'}",
    }
    results = {case: isolated(compile_case, *case, environment=environment) for case in CASES}
    columns = ("kernels", "solver", "waits", "megabytes")
    print_table(
        f"A kept sweep of {CHAINS} chains, compiled for an A100",
        ["data", "model", "kernels and copies", "solver calls", "host waits", "MB"],
        ([*case, *(f"{r.get(name, 0):.3g}" for name in columns)] for case, r in results.items()),
    )
    if over := [case for case, most in MOST_WAITS.items() if results[case]["waits"] > most]:
        raise CheckFailed(f"Too many host waits: {over}")
