"""The measurements behind the hand-written random numbers and the compiler options."""

import jaxrank
from experiments.bench.common import isolated, timed, timed_fit
from experiments.markdown import print_table


def random_numbers() -> dict:
    import jax
    import jax.numpy as jnp

    from jaxrank.numerics import compiler
    from jaxrank.numerics.random import Rng

    n, words, key = 4096, jnp.arange(32, dtype=jnp.uint32).reshape(2, 16), jax.random.key(0)
    shape = jnp.full((n, 16), 25.0)
    draws = {
        "a uniform, ns": (
            lambda words: Rng(words).uniform(n),
            lambda key: jax.random.uniform(key, shape.shape),
        ),
        "a gamma, ns": (
            lambda words: Rng(words).gamma(shape)[0],
            lambda key: jax.random.gamma(key, shape),
        ),
    }

    def cost(function: object, argument: object) -> str:
        program = jax.jit(function, compiler_options=compiler.options(jax.default_backend()))
        seconds = min(timed(lambda: program(argument).block_until_ready())[1] for _ in range(10))
        return f"{seconds / shape.size * 1e9:.1f}"

    return {
        "rows": [
            [name, cost(ours, words), cost(theirs, key)] for name, (ours, theirs) in draws.items()
        ]
    }


def sweep_cost(options: bool) -> dict:
    from jaxrank.numerics import compiler

    if not options:
        compiler.options = lambda *_, **__: {}
        compiler.without_unrolling = lambda options: options
    truth = jaxrank.simulate.scenario(2, items=100, rankers=100, noise=5)
    seconds = timed_fit(*truth[:2], repeats=3, chains=32, warmup=100, draws=100)[1]
    return {"text": f"{seconds / (32 * 200 * 100 * 100) * 1e9:.1f}"}


def report() -> None:
    rows = isolated(random_numbers)["rows"]
    rows.append(
        [
            "a cell in a sweep of 100 × 100, ns, with and without our compiler options",
            *(isolated(sweep_cost, on)["text"] for on in (True, False)),
        ]
    )
    print_table("Kernels", ["cost of", "jaxrank", "JAX's default"], rows)
