"""Heavy hitters under deletions, read bit by bit out of a linear sketch."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from streamsketch._core import records
from streamsketch._core.arguments import DEFAULT_DELTA, fraction, size_for
from streamsketch._core.binary import Reader, Writer, require
from streamsketch._core.counters import Counters, add_counters
from streamsketch._core.errors import RecoveryError
from streamsketch._core.settings import Size
from streamsketch._sketches.heavy_hitters.heavy_hitter import HeavyHitter

from .decoder import WORD_LANES, Pursuit, Words
from .kernels.bit_counters import BitCountersKernel
from .occupied import read_occupied, write_occupied
from .recovering import Fraction, Kind, Recovering

_MAX_DEPTH = 63
# In narrower rows a misread key could land in the buckets of the true one.
_MIN_WIDTH = 256


class NegativeWeightError(RecoveryError, ValueError):
    """A sketch that needs net weights not to be negative has seen that one is."""


class TurnstileHeavyHittersDesign(Recovering[Counters]):
    phi = Fraction("Keys with at least this share of the norm are reported.")
    norm = Size("Which norm: 1 or 2.", high=2)
    epsilon = Fraction("Keys with less than ``phi - epsilon`` of the norm are not reported.")

    def __init__(
        self,
        phi: float = 0.05,
        *,
        norm: int = 2,
        epsilon: float | None = None,
        delta: float = DEFAULT_DELTA,
        max_key_bytes: int = 0,
        seed: int | None = 0,
    ) -> None:
        self._configure(
            phi=phi,
            norm=norm,
            epsilon=fraction("phi", phi) / 2 if epsilon is None else epsilon,
            delta=delta,
            max_key_bytes=max_key_bytes,
            seed=seed,
        )

    # The engine provides these three, which do not depend on its state.

    @abstractmethod
    def _draws(self, words: Words, kind: int, count: int) -> Words:
        """For each key, the first `count` random words: its buckets, then its spelling's pad."""

    @abstractmethod
    def _integer_of(self, word: int) -> int:
        """The int64 that has this fingerprint."""

    @abstractmethod
    def _word_of(self, record: bytes) -> int:
        """The fingerprint of a record."""

    @property
    def _shape(self) -> tuple[int, int, int]:
        """(depth, width, lanes). Stored sketches depend on this, so it uses no library function."""
        heavy, fine = 1 / self.phi, 1 / self.epsilon
        if self.norm == 2:
            heavy, fine = heavy * heavy, fine * fine
        else:
            fine *= 4
        # With 8 buckets for each key that could be heavy, a row misreads one at most about a
        # sixth of the time. With `fine` buckets, it misjudges one by ε/2 about 1% of the time.
        wanted = max(8 * heavy, fine, _MIN_WIDTH)
        size_for(wanted)  # refuses what no sketch could hold
        width = math.ceil(wanted)
        depth, risk = 5, 2.4e-5 * heavy
        while risk > self.delta:
            depth, risk = depth + 2, risk * 0.06
        spelling = 8 * (self.max_key_bytes + 1) if self.max_key_bytes else 0
        return depth, width, WORD_LANES + spelling

    def _footprint(self) -> int:
        if self.epsilon > self.phi:
            raise ValueError(f"epsilon must be at most phi={self.phi!r}, not {self.epsilon!r}")
        if self._shape[0] > _MAX_DEPTH:
            raise ValueError(f"delta={self.delta!r} is too small to size for; use a larger delta")
        return 8 * math.prod(self._shape)

    def heavy_hitters(self, *, certain: bool = False) -> list[HeavyHitter]:
        """The keys whose net weight, of either sign, is at least `phi` of the norm; largest first.

        With probability ``1 - delta``: every such key is listed, none below ``phi - epsilon`` is,
        and each net weight lies between `lower` and `upper`. Those are equal if the sketch
        accounts for every surviving key. With ``certain=True``, only keys whose bounds put them
        above `phi` are listed.

        Raises
        ------
        RecoveryError
            If a heavy str or bytes key cannot be read, or if ``norm=1`` and the sketch can tell
            that a net weight is negative.
        """
        total, _, table = self._snapshot()
        if self.norm == 1:
            self._check_not_negative(table, total)
        pursuit = Pursuit(table, self._draws, 3 if self.max_key_bytes else 2)
        counts = pursuit.counts.astype(np.float64)
        norm = total if self.norm == 1 else math.sqrt(counts @ counts + pursuit.residual_f2)
        error = math.sqrt(pursuit.residual_f2 / table.shape[1]) / 2
        margin = math.floor(error + 0.5)
        # The error of an estimated norm is at most that of a count; and floats round.
        doubt = (error * self.phi if self.norm == 2 else 0) + 1e-12 * self.phi * norm
        floor = (self.phi - min(self.epsilon, self.phi / 2) / 2) * norm
        if certain:
            floor = self.phi * norm + margin + (doubt if error else -doubt)
        floor = max(floor, self.phi * norm - margin - doubt, 1)
        if self.norm == 1 and counts.min(initial=0) < -margin:
            raise self._negative()
        keys = self._name(pursuit, np.flatnonzero(np.abs(counts) >= floor).tolist())
        found = []
        for index, key in keys.items():
            count = pursuit.counts[index]
            if key is not None:
                found.append(HeavyHitter(key, count, count - margin, count + margin))
            elif abs(count) + margin + doubt >= self.phi * norm:
                raise RecoveryError(
                    f"a key of net weight about {count:,} is heavy, but too many others share its "
                    "buckets to read it; use another seed or a smaller delta"
                )
        return sorted(found, key=lambda h: (-abs(h.count), type(h.key).__name__, h.key))

    def _check_not_negative(self, table: Counters, total: int) -> None:
        # No counter exceeds the sum of its bucket's absolute weights.
        sizes = np.maximum(table.max(axis=2), -table.min(axis=2))
        if sizes.sum(axis=1, dtype=np.float64).max() > total * (1 + 1e-9):
            raise self._negative()

    def _negative(self) -> NegativeWeightError:
        return NegativeWeightError(
            "some net weight is negative, so the total is not the L1 norm; "
            "build the TurnstileHeavyHitters with norm=2"
        )

    def _name(self, pursuit: Pursuit, wanted: list[int]) -> dict[int, Any]:
        """The key at each wanted index of the pursuit, or None where it cannot be read."""
        words, kinds = pursuit.keys.words.tolist(), pursuit.keys.kinds.tolist()
        keys: dict[int, Any] = {}
        for index in wanted:
            number = self._integer_of(words[index])
            if kinds[index] == Kind.SIGNED:
                keys[index] = number
            elif kinds[index] == Kind.UNSIGNED and number < 0:
                keys[index] = number + 2**64
        texts = [i for i, kind in enumerate(kinds) if kind == Kind.STRING and pursuit.counts[i]]
        texts.sort(key=lambda index: -abs(pursuit.counts[index]))
        # Each spelling taken out makes those that share its buckets easier to read.
        unread = set(texts).intersection(wanted)
        for index in 3 * texts:
            if unread and index not in keys:
                spelling = pursuit.read_spelling(index)
                if (key := self._text_of(spelling, words[index])) is not None:
                    keys[index] = key
                    unread.discard(index)
                    pursuit.take_out_spelling(index, spelling)
        return {index: keys.get(index) for index in wanted}

    def _text_of(self, spelling: bytes, word: int) -> str | bytes | None:
        """The key that is spelled as its bytes, its tag and zeros, if it has this fingerprint."""
        spelling = spelling.rstrip(b"\0")
        key: str | bytes = spelling[:-1]
        if spelling.endswith(bytes([records.TEXT])):
            try:
                key = spelling[:-1].decode("utf-8", "surrogatepass")
            except UnicodeDecodeError:
                return None
        return key if self._word_of(records.encode_item(key)) == word else None

    def _sum_of_states(self, mine: Counters, theirs: Counters, sign: int) -> Counters:
        return add_counters(self, mine, theirs, sign)

    def _write(self, writer: Writer, state: Counters) -> None:
        write_occupied(writer, state.reshape(-1, state.shape[2]))

    def _read(self, reader: Reader, total: Any) -> Counters:
        depth, width, lanes = self._shape
        table = read_occupied(reader, depth * width, lanes, signed=True).reshape(self._shape)
        # These sums may wrap, but all alike.
        sums = table.sum(axis=1)
        require((sums == sums[0]).all(), "its rows have different sums")
        require((sums[0, :WORD_LANES] % 2 == total % 2).all(), "its counters belie its total")
        return table


class TurnstileHeavyHitters(BitCountersKernel, TurnstileHeavyHittersDesign):
    """Find the keys with the largest net weights, on streams with deletions.

    The keys are read out of the counters themselves, so one that is heavy only in ``a - b`` is
    found. With integer keys the sketch takes 7.8 MiB by default, at least 640 KiB, and grows a
    little faster than ``1 / phi**norm``. Without deletions, `MisraGries` and `SpaceSaving` are far
    smaller and faster; if few keys survive at all, `SparseRecovery` is too.

    Parameters
    ----------
    phi
        Report every key whose absolute net weight is at least this share of the norm.
    norm
        2 for the square root of the sum of squared net weights, which may have any sign. 1 for
        `total`, if no net weight is negative when the question is asked.
    epsilon
        Report no key below ``phi - epsilon`` of the norm. It is ``phi / 2`` by default.
    delta
        The probability that an answer breaks either promise.
    max_key_bytes
        Keys are int64 or uint64 values, and str (as UTF-8) or bytes up to this long. Each 8 bytes
        add the size of an integer-only sketch.
    seed
        Sketches merge only if their seeds are equal.

    Examples
    --------
    >>> today, yesterday = TurnstileHeavyHitters(0.2), TurnstileHeavyHitters(0.2)
    >>> today.update({1: 9000, 2: 500, 3: 41})
    >>> yesterday.update({1: 9000, 2: 800, 3: 40})
    >>> (today - yesterday).heavy_hitters()
    [HeavyHitter(key=2, count=-300, lower=-300, upper=-300)]
    """
