"""Run chains in jitted chunks, and keep their draws on the host.

A sweep's key depends on the seed, the chain and the sweep's number alone, so that neither the size
of the chunks nor an interruption changes the draws.
"""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrank._errors import InputError
from jaxrank.mcmc import devices, kernel
from jaxrank.mcmc.state import State
from jaxrank.mcmc.trace import DETAILS, STARTS, Trace, detail_stride
from jaxrank.model.problem import Problem
from jaxrank.numerics.random import fold_in

CHUNK_SECONDS = 0.5
_BUFFER_BYTES, _BUFFER_DRAWS = 4e6, 256


class Schedule(NamedTuple):
    chains: int
    warmup: int
    draws: int
    thin: int


def chain_keys(seed: int, chains: np.ndarray, purpose: int) -> np.ndarray:
    """[2, chain]. A chain's key does not depend on how many others there are."""
    words = np.random.SeedSequence([seed, purpose]).generate_state(2 * (int(chains.max()) + 1))
    return np.ascontiguousarray(words.reshape(-1, 2)[chains].T)


def _advance(
    keys: Array, state: State, problem: Problem, counts: Array, capacity: int
) -> tuple[State, dict[str, Array]]:
    """From sweep counts[0], keep counts[1] draws that are counts[2] sweeps apart."""
    done, draws, thin = counts

    def sweep(number: Array, state: State) -> State:
        return kernel.sweep(fold_in(keys, number), number, state, problem)

    def draw(index: Array, carry: tuple[State, Any]) -> tuple[State, Any]:
        first = done + index * thin
        state = jax.lax.fori_loop(first, first + thin, sweep, carry[0])
        store = functools.partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
        return state, jax.tree.map(store, carry[1], kernel.record(state, problem))

    shapes = jax.eval_shape(kernel.record, state, problem)
    empty = jax.tree.map(lambda one: jnp.zeros((capacity, *one.shape), one.dtype), shapes)
    return jax.lax.fori_loop(jnp.int32(0), draws, draw, (state, empty))


def _by_chain(array: Any) -> PartitionSpec:
    return PartitionSpec(*[None] * (array.ndim - 1), "chain")


def _program(function: Callable[..., Any], axes: tuple[Any, ...], layout: devices.Layout) -> Any:
    """Vectorise over a block's data sets, shard its chains, and jit.

    `axes` says of each argument whether it is per "chain", per "dataset" or "shared".
    """
    if layout.datasets > 1:
        function = jax.vmap(function, [None if axis == "shared" else 0 for axis in axes])

    def sharded(*arguments: Any) -> Any:
        specs = tuple(
            jax.tree.map(_by_chain, argument) if axis == "chain" else PartitionSpec()
            for axis, argument in zip(axes, arguments, strict=True)
        )
        results = jax.tree.map(_by_chain, jax.eval_shape(function, *arguments))
        mesh = Mesh(np.array(layout.devices), ("chain",))
        return jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=results, check_vma=False
        )(*arguments)

    options = devices.compiler_options(layout.devices[0].platform)
    return jax.jit(sharded if len(layout.devices) > 1 else function, compiler_options=options)


@functools.cache
def _programs(layout: devices.Layout, capacity: int) -> tuple[Any, Any]:
    advance = functools.partial(_advance, capacity=capacity)
    return (
        _program(kernel.start, ("chain", "dataset"), layout),
        _program(advance, ("chain", "chain", "dataset", "shared"), layout),
    )


@dataclass
class _Block:
    datasets: np.ndarray  # both repeat their last entry to fill the block
    chains: np.ndarray
    problem: Problem
    keys: Array


class Runner:
    """The chains of one data set, or of several of one shape."""

    def __init__(
        self,
        problems: Sequence[Problem],
        seeds: Sequence[int],
        schedule: Schedule,
        resume: Trace | None = None,
    ) -> None:
        self.problems, self.seeds, self.schedule = problems, seeds, schedule
        self.layout = devices.plan(problems[0], schedule.chains, len(problems))
        one_chain = jax.eval_shape(kernel.start, np.zeros((2, 1), np.uint32), problems[0])
        shapes = jax.eval_shape(kernel.record, one_chain, problems[0])
        size = {name: one.size * one.dtype.itemsize for name, one in shapes.items()}
        self.stride = detail_stride(size, schedule.chains, schedule.draws)
        self.stride = max(self.stride, resume.stride if resume else 1)
        self.draws = self._allocate(shapes, size, one_chain)
        per_draw = sum(size.values()) * self.layout.datasets * min(self.layout.width, 16)
        self.capacity = int(np.clip(_BUFFER_BYTES // per_draw, 1, _BUFFER_DRAWS))
        start, self._advance = _programs(self.layout, self.capacity)
        self.blocks = list(self._blocks())
        if resume is None:
            states = self._starts(start)
        else:
            state = _restore(resume, problems[0])
            states = [
                self._place(jax.tree.map(lambda a, b=b: a[..., b.chains], state))
                for b in self.blocks
            ]
            for name, values in resume.draws.items():
                kept = values[:, :: self.stride // resume.stride] if name in DETAILS else values
                self.draws[name][0, :, : kept.shape[1]] = kept
        # One attribute, so that Ctrl-C can never part the states from their count of sweeps.
        self._reached = (resume.sweeps if resume else 0, states)

    @property
    def sweeps(self) -> int:
        return self._reached[0]

    @property
    def total_sweeps(self) -> int:
        return self.schedule.warmup + self.schedule.draws * self.schedule.thin

    @property
    def n_draws(self) -> int:
        return max(self.sweeps - self.schedule.warmup, 0) // self.schedule.thin

    def _allocate(
        self, shapes: dict[str, Any], size: dict[str, int], state: State
    ) -> dict[str, np.ndarray]:
        chains, draws = len(self.problems) * self.schedule.chains, self.schedule.draws
        length = {name: -(-draws // self.stride) if name in DETAILS else draws for name in shapes}
        need = sum(length[name] * size[name] for name in shapes)
        need += 3 * sum(one.size * one.dtype.itemsize for one in jax.tree.leaves(state))
        if chains * need > 0.7 * (free := devices.host_memory()):
            raise InputError(
                f"{chains:,} chains of {draws:,} draws need {chains * need / 1e9:,.1f} GB, and "
                f"{free / 1e9:.1f} GB are free. Lower chains or draws; thin keeps a run as long "
                "with fewer draws."
            )
        first = (len(self.problems), self.schedule.chains)
        return {
            name: np.empty((*first, length[name], *one.shape[:-1]), one.dtype)
            for name, one in shapes.items()
        }

    def _blocks(self) -> Iterator[_Block]:
        def parts(count: int, size: int) -> list[np.ndarray]:
            return [np.minimum(np.arange(i, i + size), count - 1) for i in range(0, count, size)]

        for datasets in parts(len(self.problems), self.layout.datasets):
            problem = self.problems[datasets[0]]
            if self.layout.datasets > 1:
                problem = jax.tree.map(
                    lambda *a: np.stack(a), *(self.problems[d] for d in datasets)
                )
            problem = self._place(problem, lambda _: PartitionSpec())
            for chains in parts(self.schedule.chains, self.layout.width):
                yield _Block(datasets, chains, problem, self._keys(datasets, chains, 1))

    def _starts(self, start: Any) -> list[State]:
        first = self.blocks[0]
        lowered = start.lower(first.keys, first.problem)
        with ThreadPoolExecutor(1) as pool:
            compiling = pool.submit(lowered.compile)
            # Meanwhile another core traces the sweep, which JAX keeps for `run`.
            self._advance.trace(first.keys, lowered.out_info, first.problem, np.zeros(3, np.int32))
        program = compiling.result()
        return [
            program(self._keys(b.datasets, b.chains % STARTS, 0), b.problem) for b in self.blocks
        ]

    def _keys(self, datasets: np.ndarray, chains: np.ndarray, purpose: int) -> Array:
        keys = np.stack([chain_keys(self.seeds[d], chains, purpose) for d in datasets])
        return self._place(keys if self.layout.datasets > 1 else keys[0])

    def _place(self, tree: Any, spec: Callable[[Any], PartitionSpec] = _by_chain) -> Any:
        if len(self.layout.devices) == 1:
            return jax.device_put(tree, self.layout.devices[0])
        mesh = Mesh(np.array(self.layout.devices), ("chain",))
        return jax.device_put(tree, jax.tree.map(lambda a: NamedSharding(mesh, spec(a)), tree))

    def run(self) -> Iterator[None]:
        """Advance to the end, pausing after each chunk."""
        warmup, thin, sweeps = self.schedule.warmup, self.schedule.thin, 1
        # Compiling here, once, spares the threads from tracing and from thread-local settings.
        first = self.blocks[0]
        counts = np.zeros(3, np.int32)
        lowered = self._advance.lower(first.keys, self._reached[1][0], first.problem, counts)
        program, wide = lowered.compile(), jax.config.values["jax_enable_x64"]
        with ThreadPoolExecutor(self.layout.threads) as pool:
            while self.sweeps < self.total_sweeps:
                counts = np.array([self.sweeps, 1, min(sweeps, warmup - self.sweeps)], np.int32)
                if self.sweeps >= warmup:
                    left = self.schedule.draws - self.n_draws
                    counts[1:] = min(max(sweeps // thin, 1), self.capacity, left), thin
                began = time.perf_counter()
                work = functools.partial(self._chunk, program, wide, counts)
                states = list(pool.map(work, self.blocks, self._reached[1]))
                done = int(counts[1] * counts[2])
                self._reached = (self.sweeps + done, states)
                pace = (time.perf_counter() - began) / done
                sweeps = int(np.clip(CHUNK_SECONDS / pace, 1, 1e6))
                yield

    def _chunk(
        self, program: Any, wide: bool, counts: np.ndarray, block: _Block, state: State
    ) -> State:
        with jax.enable_x64(wide):
            state, buffers = jax.block_until_ready(
                program(block.keys, state, block.problem, counts)
            )
        if counts[0] < self.schedule.warmup:
            return state
        first = (counts[0] - self.schedule.warmup) // self.schedule.thin
        datasets, chains = (slice(part[0], part[-1] + 1) for part in (block.datasets, block.chains))
        for name, buffer in buffers.items():
            stride = self.stride if name in DETAILS else 1
            values = np.asarray(buffer) if self.layout.datasets > 1 else np.asarray(buffer)[None]
            values = np.moveaxis(values[:, -first % stride : counts[1] : stride], -1, 1)
            start = -(-first // stride)
            target = self.draws[name][datasets, chains, start : start + values.shape[2]]
            target[...] = values[: target.shape[0], : target.shape[1]]
        return state

    def trace(self, dataset: int = 0) -> Trace:
        """What has been drawn so far, and the state from which to go on."""
        sweeps, states = self._reached
        position, problem = dataset % self.layout.datasets, self.problems[dataset]
        own = [s for b, s in zip(self.blocks, states, strict=True) if dataset in b.datasets]

        def join(*parts: Array) -> np.ndarray:
            rows = [np.asarray(p)[position] if self.layout.datasets > 1 else p for p in parts]
            return np.concatenate(rows, axis=-1)[..., : self.schedule.chains]

        state = {k: v for k, v in jax.tree.map(join, *own)._asdict().items() if v is not None}
        state["latent"] = state["latent"][np.asarray(problem.design.place)]
        state["rotation"] = np.asarray(problem.basis.rotation)
        kept = dict.fromkeys(DETAILS, -(-self.n_draws // self.stride))
        draws = {
            name: values[dataset, :, : kept.get(name, self.n_draws)]
            for name, values in self.draws.items()
        }
        return Trace(draws, self.stride, sweeps, state)


def _restore(trace: Trace, problem: Problem) -> State:
    saved, rotation = dict(trace.state), np.asarray(problem.basis.rotation)
    saved["latent"] = saved["latent"][np.argsort(np.asarray(problem.design.place))]
    if not np.array_equal(saved["rotation"], rotation):  # another LAPACK may pick other signs
        saved["beta"] = np.einsum("ba,bd,dkc->akc", rotation, saved["rotation"], saved["beta"])
    state = State(*(saved.get(name) for name in State._fields))  # type: ignore[arg-type]
    return jax.tree.map(
        lambda a: a.astype(rotation.dtype if a.dtype.kind == "f" else np.int32), state
    )
