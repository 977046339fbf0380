"""Twins of the summaries that find frequent keys."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamsketch._sketches.heavy_hitters.frequent_keys import FrequentKeys
from streamsketch._sketches.heavy_hitters.majority import MajorityDesign, Vote
from streamsketch._sketches.heavy_hitters.misra_gries import MisraGriesDesign
from streamsketch._sketches.heavy_hitters.space_saving import SpaceSavingDesign
from streamsketch._sketches.heavy_hitters.summary import Summary

from ._engine import Key, Twin


class Majority(Twin[Vote], MajorityDesign):
    """The twin of `streamsketch.Majority`."""

    _leader: Key | None
    _lead: int

    def _allocate(self) -> None:
        super()._allocate()
        self._verifying = False
        self._import((None, 0))

    def _count(self, key: Key, weight: int) -> None:
        if self._leader and self._leader.fingerprint == key.fingerprint:
            self._lead += weight
        elif self._lead >= weight or self._verifying:
            self._lead -= weight
        else:
            self._leader, self._lead = key, weight - self._lead

    def _export(self) -> Vote:
        elected = self._lead or self._verifying
        return self._leader.record if self._leader and elected else None, self._lead

    def _import(self, state: Vote) -> None:
        record, lead = state
        self._leader = Key(self._fingerprint(record), record) if record else None
        self._lead = lead


@dataclass
class Counter:
    key: Key
    count: int
    error: int = 0


class FrequentTwin(Twin[Summary], FrequentKeys, public=False):
    def _allocate(self) -> None:
        super()._allocate()
        self._hold(0, [])

    def _hold(self, floor: int, counters: list[Counter]) -> None:
        self._floor = floor
        self._counters = counters
        self._index = {counter.key.fingerprint: counter for counter in counters}

    def _admit(self, key: Key, count: int) -> None:
        self._counters.append(Counter(key, count))
        self._index[key.fingerprint] = self._counters[-1]

    def _look_up(self, record: bytes) -> tuple[int, int, int]:
        key = Key(self._fingerprint(record), record)
        counter = self._index.get(key.fingerprint)
        return self._answer(key), counter.error if counter else self._floor, self._floor

    def _export(self) -> Summary:
        return self._summary(
            self._floor,
            np.array([counter.key.fingerprint for counter in self._counters], np.uint64),
            [counter.count for counter in self._counters],
            [counter.error for counter in self._counters],
            [counter.key.record for counter in self._counters],
        )

    def _import(self, state: Summary) -> None:
        keys = map(Key, state.fingerprints.tolist(), state.records.tolist())
        counters = map(Counter, keys, state.counts.tolist(), state.errors.tolist())
        self._hold(state.floor, list(counters))


class MisraGries(FrequentTwin, MisraGriesDesign):
    """The twin of `streamsketch.MisraGries`."""

    def _count(self, key: Key, weight: int) -> None:
        if key.fingerprint in self._index:
            self._index[key.fingerprint].count += weight
            return
        if len(self._counters) == self.capacity:
            cut = min(weight, *(counter.count for counter in self._counters))
            for counter in self._counters:
                counter.count -= cut
            self._hold(self._floor + cut, [counter for counter in self._counters if counter.count])
            weight -= cut
        if weight:
            self._admit(key, weight)

    def _answer(self, key: Key) -> int:
        counter = self._index.get(key.fingerprint)
        return counter.count if counter else 0


class SpaceSaving(FrequentTwin, SpaceSavingDesign):
    """The twin of `streamsketch.SpaceSaving`."""

    def _count(self, key: Key, weight: int) -> None:
        if key.fingerprint in self._index:
            self._index[key.fingerprint].count += weight
        elif len(self._counters) < self.capacity:
            self._admit(key, weight)
        else:
            # Of equal counters, `min` gives the first.
            least = min(self._counters, key=lambda counter: counter.count)
            self._index[key.fingerprint] = self._index.pop(least.key.fingerprint)
            self._floor = least.error = least.count
            least.key = key
            least.count += weight

    def _answer(self, key: Key) -> int:
        counter = self._index.get(key.fingerprint)
        return counter.count if counter else self._floor
