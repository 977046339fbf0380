"""What a profile is made of, and how its parts are sized, merged and stored."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from streamsketch._core.arguments import DEFAULT_DELTA, accuracy, size_for
from streamsketch._core.binary import Reader, Writer, require
from streamsketch._core.refusals import INT64_MAX
from streamsketch._core.settings import Seed, Size
from streamsketch._core.sketch import CountingSketch, Snapshot
from streamsketch._sketches.distinct.distinct_counter import _precision_for
from streamsketch._sketches.heavy_hitters.space_saving import SpaceSavingDesign

from .state import (
    LEVEL_LIMITS,
    SIGNS,
    TOP,
    ProfileState,
    merge_samples,
    read_sample,
    write_sample,
)


class TopDesign(SpaceSavingDesign):
    """Space-Saving on the profile's fingerprints."""

    seed = Seed()


class LevelDesign(TopDesign):
    """The same for a sample of the keys, of which only the counts matter."""

    _KEEPS_KEYS = False
    _SPARSENESS = 4


class ProfileLayout(CountingSketch[ProfileState]):
    _FOR_DELETIONS = "CountSketch, TurnstileDistinct or TurnstileHeavyHitters"
    # The engine's classes for the distinct counter, Count-Sketch, level 0 and the other levels.
    _KINDS: ClassVar[tuple[type[Any], type[Any], type[Any], type[Any]]]

    capacity = Size("How many top keys it holds. Its other parts are sized in step.", high=2**21)
    seed = Seed()

    def __init__(
        self,
        capacity: int | None = None,
        *,
        epsilon: float | None = None,
        delta: float | None = None,
        seed: int | None = 0,
    ) -> None:
        if wanted := accuracy(epsilon, delta, (0.02, DEFAULT_DELTA), capacity=capacity):
            capacity = max(2 ** _precision_for(*wanted) // 8, size_for(1 / wanted[0]))
        self._configure(capacity=2048 if capacity is None else capacity, seed=seed)

    @property
    @abstractmethod
    def _parts(self) -> list[Any]:
        """The sketches that the engine feeds. Hold the lock."""

    @property
    def _order_free(self) -> bool:
        return False

    @property
    def _sample_size(self) -> int:
        return 4 * self.capacity

    @property
    def _sample_slots(self) -> int:
        return 1 << (2 * self._sample_size - 1).bit_length()

    def _plans(self) -> list[Any]:
        """The parts with their settings but no memory: enough to read, write and merge states."""
        distinct, signs, top, level = self._KINDS
        sizes: list[tuple[Any, dict[str, Any]]] = [
            (distinct, {"precision": max(4, (8 * self.capacity - 1).bit_length())}),
            (signs, {"width": 2 * self.capacity, "depth": 3, "dtype": "int64"}),
            (top, {"capacity": self.capacity}),
            *[(level, {"capacity": (self.capacity + 1) // 2})] * len(LEVEL_LIMITS[1:]),
        ]
        plans = []
        for kind, settings in sizes:
            plans.append(kind.__new__(kind))
            plans[-1]._accept_settings({**settings, "seed": self.seed})
        return plans

    def _new_parts(self, snapshots: Sequence[Snapshot[Any]] = ()) -> list[Any]:
        parts = self._plans()
        for part, snapshot in itertools.zip_longest(parts, snapshots):
            part._allocate()
            if snapshot is not None:
                part._restore(*snapshot)
        return parts

    def _footprint(self) -> int:
        return int(sum(plan._footprint() for plan in self._plans())) + 16 * self._sample_slots

    def _sum_of_states(self, mine: ProfileState, theirs: ProfileState, sign: int) -> ProfileState:
        parts = [
            Snapshot(
                first.total + second.total, 0, plan._sum_of_states(first.state, second.state, sign)
            )
            for plan, first, second in zip(self._plans(), mine.parts, theirs.parts, strict=True)
        ]
        return ProfileState(parts, merge_samples(mine.sample, theirs.sample, self._sample_size))

    def _write_snapshot(self, writer: Writer, snapshot: Snapshot[ProfileState]) -> None:
        writer.unsigned(snapshot.missing)
        self._write(writer, snapshot.state)

    def _read_snapshot(self, reader: Reader, total: Any) -> Snapshot[ProfileState]:
        return Snapshot(total, reader.unsigned(INT64_MAX), self._read(reader, total))

    def _write(self, writer: Writer, state: ProfileState) -> None:
        for place, (plan, part) in enumerate(zip(self._plans(), state.parts, strict=True)):
            if place > TOP:
                writer.unsigned(part.total)
            plan._write(writer, part.state)
        write_sample(writer, state.sample)

    def _read(self, reader: Reader, total: Any) -> ProfileState:
        parts, seen = [], total
        for place, plan in enumerate(self._plans()):
            if place > TOP:
                seen = reader.unsigned(seen)
            parts.append(Snapshot(seen if plan._HAS_TOTAL else 0, 0, plan._read(reader, seen)))
        state = ProfileState(parts, read_sample(reader, self._sample_size, total))
        for limit, level in zip(LEVEL_LIMITS, state.levels, strict=True):
            require((level.fingerprints <= np.uint64(limit)).all(), "a key is beyond its level")
        rows = np.abs(parts[SIGNS].state).tolist()
        require(max(map(sum, rows)) <= total, "its signed counters exceed its total")
        return state
