"""Run chains in compiled chunks, and keep their draws on the host."""

import functools
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrank._errors import InputError
from jaxrank.execution import chunks
from jaxrank.execution.layout import plan
from jaxrank.execution.states import restored, stored
from jaxrank.execution.trace import (
    MANY_CHAINS,
    STARTS,
    Schedule,
    Trace,
    bulk_stride,
    detail_stride,
    draw_bytes,
    host_bytes,
)
from jaxrank.model.problem import Problem
from jaxrank.model.state import State
from jaxrank.numerics import resources
from jaxrank.numerics.programs import program
from jaxrank.terms import recorded

CHUNK_SECONDS = 0.5
_REVIEW, _LEAST_WARMUP = 0.6, 50  # stuck chains restart after this share of the warm-up
_BUFFER_BYTES, _BUFFER_DRAWS = 4e6, 1024


@dataclass
class _Block:
    datasets: np.ndarray  # both repeat their last entry to fill the block
    chains: np.ndarray
    device: Any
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
        restarts: Callable[..., np.ndarray] | None = None,
        *,
        repeatable: bool = False,
    ) -> None:
        """Once in a mixture's warm-up, `restarts(dataset, state)` names each chain's successor."""
        self.restarts = (
            restarts
            if problems[0].mixture and problems[0].tuned and problems[0].has_latent
            else None
        )
        self.problems, self.seeds, self.schedule = problems, seeds, schedule
        self.layout = plan(problems[0], schedule.chains, len(problems), repeatable=repeatable)
        earlier = resume.devices if resume else ()
        self.device_names = tuple(dict.fromkeys([*earlier, *map(str, self.layout.devices)]))
        self.stride = detail_stride(problems[0], schedule.chains, schedule.draws)
        self.stride = max(self.stride, resume.stride if resume else 1)
        self.bulk_stride = bulk_stride(problems[0], schedule.chains, schedule.draws, self.stride)
        self.bulk_stride = max(self.bulk_stride, resume.bulk_stride if resume else 1)
        self.variables = {one.key: one for one in recorded(problems[0])}
        self.draws = self._allocate()
        per_draw = draw_bytes(problems[0], False) + draw_bytes(problems[0], True)
        per_draw *= self.layout.datasets * min(self.layout.width, 16)
        self.capacity = int(np.clip(_BUFFER_BYTES // per_draw, 1, _BUFFER_DRAWS))
        self.midway = {
            name: np.full_like(values[:, :, 0], np.nan, problems[0].dtype)
            for name, values in self.draws.items()
            if schedule.chains >= MANY_CHAINS and not self.variables[name].detail
        }
        self.blocks = list(self._blocks())
        states = self._starts() if resume is None else self._resumed(resume)
        # One attribute, so that Ctrl-C can never part the states from their count of sweeps.
        self._reached = (resume.sweeps if resume else 0, states)

    @property
    def sweeps(self) -> int:
        return self._reached[0]

    @property
    def total_sweeps(self) -> int:
        return self.schedule.sweeps

    @property
    def n_draws(self) -> int:
        return max(self.sweeps - self.schedule.warmup, 0) // self.schedule.thin

    def _stride_of(self, key: str) -> int:
        return Trace({}, self.stride, 0, {}, self.bulk_stride).stride_of(self.variables[key])

    def _real(self, key: str, values: np.ndarray, dataset: int) -> np.ndarray:
        """A view of one data set's draws, without the padding."""
        sizes = self.problems[dataset].real_sizes
        return values[dataset][..., *(slice(sizes.get(dim)) for dim in self.variables[key].dims)]

    def _allocate(self) -> dict[str, np.ndarray]:
        problem, draws = self.problems[0], self.schedule.draws
        chains = len(self.problems) * self.schedule.chains
        need = host_bytes(problem, chains, draws, self.stride)
        if need > 0.7 * (free := resources.host_memory()):
            raise InputError(
                f"{chains:,} chains of {draws:,} draws need {need / 1e9:,.1f} GB, and "
                f"{free / 1e9:.1f} GB are free. Lower chains or draws; thin keeps a run as long "
                "with fewer draws."
            )
        first = (len(self.problems), self.schedule.chains)
        return {
            one.key: np.empty(
                (
                    *first,
                    -(-draws // self._stride_of(one.key)),
                    *one.shape(problem.sizes),
                ),
                one.dtype(problem.dtype),
            )
            for one in recorded(problem)
        }

    def _blocks(self) -> Iterator[_Block]:
        def parts(count: int, size: int) -> list[np.ndarray]:
            return [np.minimum(np.arange(i, i + size), count - 1) for i in range(0, count, size)]

        devices = itertools.cycle(self.layout.devices)
        for datasets in parts(len(self.problems), self.layout.datasets):
            problem = self.problems[datasets[0]]
            if self.layout.datasets > 1:
                problem = jax.tree.map(
                    lambda *a: np.stack(a), *(self.problems[d] for d in datasets)
                )
            placed = functools.cache(functools.partial(jax.device_put, problem))
            for chains in parts(self.schedule.chains, self.layout.width):
                device = next(devices)
                keys = jax.device_put(self._keys(datasets, chains, 1), device)
                yield _Block(datasets, chains, device, placed(device), keys)

    def _keys(self, datasets: np.ndarray, chains: np.ndarray, purpose: int) -> np.ndarray:
        keys = np.stack([chunks.chain_keys(self.seeds[d], chains, purpose) for d in datasets])
        return keys if self.layout.datasets > 1 else keys[0]

    def _request_advance(self, state: State) -> None:
        """Trace here, once, where the user's settings hold; the compiling goes on behind."""
        arguments = (self.blocks[0].keys, state, self.blocks[0].problem, np.zeros(3, np.int32))
        hoist = self.problems[0].sampler.hoist
        self._advance = {
            device: program(
                chunks.advance, *arguments, device=device, hoist=hoist, capacity=self.capacity
            )
            for device in self.layout.devices
        }

    def _starts(self) -> list[State]:
        first = self.blocks[0]
        start = {
            device: program(chunks.start, first.keys, first.problem, device=device)
            for device in self.layout.devices
        }
        self._request_advance(start[first.device].results)
        return [
            start[b.device](self._keys(b.datasets, b.chains % STARTS, 0), b.problem)
            for b in self.blocks
        ]

    def _resumed(self, resume: Trace) -> list[State]:
        for name in self.draws.keys() - resume.draws:  # not kept by an earlier release or sampler
            self.draws[name].fill(np.nan)
        for name, values in resume.draws.items():
            kept = values[:, :: self._stride_of(name) // resume.stride_of(self.variables[name])]
            self._real(name, self.draws[name], 0)[:, : kept.shape[1]] = kept
        for name, values in resume.midway.items():
            self._real(name, self.midway[name], 0)[:] = values
        states = self._placed(resume.state)
        self._request_advance(states[0])
        return states

    def _placed(self, arrays: dict[str, np.ndarray]) -> list[State]:
        state = restored(arrays, self.problems[0])
        return [
            jax.device_put(jax.tree.map(lambda a, b=b: a[..., b.chains], state), b.device)
            for b in self.blocks
        ]

    def revise(self, change: Callable[[dict], dict]) -> None:
        """Replace the one data set's state by a function of it, in its stored form."""
        self._reached = (self.sweeps, self._placed(change(self.trace().state)))

    def wait_for_compiler(self) -> None:
        for advance in self._advance.values():
            advance.wait()

    def run(self) -> Iterator[None]:
        """Advance to the end, pausing after each chunk."""
        warmup, thin, sweeps = self.schedule.warmup, self.schedule.thin, 1
        wide = jax.config.values["jax_enable_x64"]
        review = int(_REVIEW * warmup) if self.restarts and warmup >= _LEAST_WARMUP else -1
        self._middle = (max(review, 0) + warmup) // 2  # a restart would look like drift
        pauses = sorted({review, self._middle if self.midway else -1, warmup})
        self.wait_for_compiler()
        with ThreadPoolExecutor(self.layout.threads) as pool:
            while self.sweeps < self.total_sweeps:
                pause = next((at for at in pauses if at > self.sweeps), warmup)
                counts = np.array([self.sweeps, 1, min(sweeps, pause - self.sweeps)], np.int32)
                # The restarted states replace the old ones only with the next chunk, like any
                # other, so a run that is resumed here restarts once too.
                states = self._restarted() if self.sweeps == review else self._reached[1]
                if self.sweeps >= warmup:
                    left = self.schedule.draws - self.n_draws
                    counts[1:] = min(max(sweeps // thin, 1), self.capacity, left), thin
                began = time.perf_counter()
                work = functools.partial(self._chunk, wide, counts)
                states = list(pool.map(work, self.blocks, states))
                done = int(counts[1] * counts[2])
                self._reached = (self.sweeps + done, states)
                pace = (time.perf_counter() - began) / done
                sweeps = int(np.clip(CHUNK_SECONDS / pace, 1, 1e6))
                yield

    def _chunk(self, wide: bool, counts: np.ndarray, block: _Block, state: State) -> State:
        with jax.enable_x64(wide):
            state, buffers = jax.block_until_ready(
                self._advance[block.device](block.keys, state, block.problem, counts)
            )
        datasets, chains = (slice(part[0], part[-1] + 1) for part in (block.datasets, block.chains))

        def on_host(buffer: Array) -> np.ndarray:
            """[data set, chain, draw, ...]."""
            values = np.asarray(buffer) if self.layout.datasets > 1 else np.asarray(buffer)[None]
            real = slice(datasets.stop - datasets.start), slice(chains.stop - chains.start)
            return np.moveaxis(values, -1, 1)[real]

        if counts[0] < self.schedule.warmup:
            for name in self.midway if counts[0] + counts[2] == self._middle else ():
                self.midway[name][datasets, chains] = on_host(buffers[name])[:, :, 0]
            return state
        first = (counts[0] - self.schedule.warmup) // self.schedule.thin
        for name, buffer in buffers.items():
            stride = self._stride_of(name)
            values = on_host(buffer)[:, :, -first % stride : counts[1] : stride]
            start = -(-first // stride)
            self.draws[name][datasets, chains, start : start + values.shape[2]] = values
        return state

    def _state_of(self, dataset: int, states: list[State]) -> State:
        """All chains of one data set, on the host."""
        position = dataset % self.layout.datasets
        own = [s for b, s in zip(self.blocks, states, strict=True) if dataset in b.datasets]

        def join(*parts: Array) -> np.ndarray:
            rows = [np.asarray(p)[position] if self.layout.datasets > 1 else p for p in parts]
            return np.concatenate(rows, axis=-1)[..., : self.schedule.chains]

        return jax.tree.map(join, *own)

    def _restarted(self) -> list[State]:
        assert self.restarts is not None
        now = [self._state_of(dataset, self._reached[1]) for dataset in range(len(self.problems))]
        sources = [self.restarts(dataset, state) for dataset, state in enumerate(now)]

        def of_block(block: _Block, *leaves: np.ndarray) -> Array:
            rows = [leaves[d][..., sources[d][block.chains]] for d in block.datasets]
            return jax.device_put(np.stack(rows) if len(rows) > 1 else rows[0], block.device)

        return [jax.tree.map(functools.partial(of_block, block), *now) for block in self.blocks]

    def trace(self, dataset: int = 0) -> Trace:
        """What has been drawn so far, and the state from which to go on."""
        (sweeps, states), problem = self._reached, self.problems[dataset]
        state = stored(self._state_of(dataset, states), problem)
        draws = {
            name: self._real(name, values, dataset)[:, : -(-self.n_draws // self._stride_of(name))]
            for name, values in self.draws.items()
        }
        midway = {name: self._real(name, own, dataset) for name, own in self.midway.items()}
        midway = {name: own for name, own in midway.items() if not np.isnan(own).any()}
        findings = problem.sampler.findings()
        return Trace(
            draws, self.stride, sweeps, state, self.bulk_stride, midway, findings, self.device_names
        )
