"""The chains of a run in blocks of one shape, each on its device, and their compiled programs."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrank.execution import chunks
from jaxrank.execution.layout import Layout, draws_in_a_chunk
from jaxrank.execution.trace import STARTS
from jaxrank.model.problem import Problem
from jaxrank.model.state import State
from jaxrank.numerics.programs import Program, program

_FOR_STARTS = 0  # the purposes of a chain's keys
_FOR_SWEEPS = 1


@dataclass
class Block:
    datasets: np.ndarray  # both repeat their last entry to fill the block
    chains: np.ndarray
    device: Any
    problem: Problem
    keys: Array


def _parts(count: int, size: int) -> list[np.ndarray]:
    return [np.minimum(np.arange(at, at + size), count - 1) for at in range(0, count, size)]


class Blocks:
    """Their states are a list with an entry for each block."""

    def __init__(
        self, problems: Sequence[Problem], seeds: Sequence[int], chains: int, layout: Layout
    ) -> None:
        self.problems = problems
        self.seeds = seeds
        self.chains = chains
        self.layout = layout
        self.capacity = draws_in_a_chunk(problems[0], layout.width, layout.datasets)
        self._batched = layout.datasets > 1
        self._blocks = list(self._lay_out())
        self._advance: Program | None = None

    def __iter__(self) -> Iterator[Block]:
        return iter(self._blocks)

    def _lay_out(self) -> Iterator[Block]:
        devices = itertools.cycle(self.layout.devices)
        for datasets in _parts(len(self.problems), self.layout.datasets):
            problem = self.problems[datasets[0]]
            if self._batched:
                together = (self.problems[dataset] for dataset in datasets)
                problem = jax.tree.map(lambda *leaves: np.stack(leaves), *together)
            placed = functools.cache(functools.partial(jax.device_put, problem))
            for chains in _parts(self.chains, self.layout.width):
                device = next(devices)
                keys = jax.device_put(self._keys(datasets, chains, _FOR_SWEEPS), device)
                yield Block(datasets, chains, device, placed(device), keys)

    def _keys(self, datasets: np.ndarray, chains: np.ndarray, purpose: int) -> np.ndarray:
        keys = np.stack([chunks.chain_keys(self.seeds[d], chains, purpose) for d in datasets])
        return keys if self._batched else keys[0]

    def _request_advance(self, state: State) -> None:
        """Trace here, once, where the user's settings hold; the compiling goes on behind."""
        first = self._blocks[0]
        self._advance = program(
            chunks.advance,
            *(first.keys, state, first.problem, np.zeros(3, np.int32)),
            device=first.device,
            hoist=self.problems[0].sampler.hoist,
            capacity=self.capacity,
        )

    def wait_for_compiler(self) -> None:
        assert self._advance is not None
        for device in self.layout.devices:
            self._advance.on(device)

    def starts(self) -> list[State]:
        first = self._blocks[0]
        start = program(chunks.start, first.keys, first.problem, device=first.device)
        self._request_advance(start.results)
        states = []
        for block in self:
            keys = self._keys(block.datasets, block.chains % STARTS, _FOR_STARTS)
            states.append(start.on(block.device)(keys, block.problem))
        return jax.block_until_ready(states)

    def advance(self, block: Block, state: State, counts: np.ndarray) -> tuple[State, dict]:
        """The new state, and by variable the draws [data set, chain, draw, ...] on the host."""
        assert self._advance is not None
        advance = self._advance.on(block.device)
        state, buffers = jax.block_until_ready(advance(block.keys, state, block.problem, counts))
        real = tuple(slice(part[-1] - part[0] + 1) for part in (block.datasets, block.chains))
        draws = {}
        for name, values in jax.device_get(buffers).items():
            draws[name] = (values if self._batched else values[None])[real]
        return state, draws

    def gathered(self, states: list[State], dataset: int) -> State:
        """All chains of one data set, on the host."""
        position = dataset % self.layout.datasets
        held = (state for b, state in zip(self, states, strict=True) if dataset in b.datasets)

        def join(*parts: Array) -> np.ndarray:
            rows = [np.asarray(part)[position] if self._batched else part for part in parts]
            return np.concatenate(rows, axis=-1)[..., : self.chains]

        return jax.tree.map(join, *held)

    def placed(self, by_dataset: Sequence[State]) -> list[State]:
        """The reverse of `gathered`, for all data sets."""

        def of_block(block: Block, *leaves: np.ndarray) -> Array:
            rows = [leaves[dataset][..., block.chains] for dataset in block.datasets]
            return jax.device_put(np.stack(rows) if self._batched else rows[0], block.device)

        states = [jax.tree.map(functools.partial(of_block, block), *by_dataset) for block in self]
        if self._advance is None:
            self._request_advance(states[0])
        return states
