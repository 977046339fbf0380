"""Find out how two huge tables differ, without moving either.

Two machines each hold a table of (account, balance). Each sketches its own table in one pass and
sends the sketches, whose size does not depend on the table's. The sketches are linear, so their
difference is the sketch of the difference: every row that agrees cancels, however many there are.

    python examples/table_diff.py                     # few differences: all are listed
    python examples/table_diff.py --changes 50000     # many: a count, the largest and a sample
"""

import argparse
from collections.abc import Iterator

import numpy as np

import streamsketch as ss

CAPACITY = 1000
SHOWN = 5
BATCH = 250_000


def sketch_table(batches: Iterator[tuple[np.ndarray, np.ndarray]]) -> dict[str, bytes]:
    """What each machine runs. Both must use the same sizes and seed."""
    sketches = {
        "how many": ss.TurnstileDistinct(),
        "how much": ss.StableSketch(1, size=256),
        "which": ss.SparseRecovery(CAPACITY),
        "largest": ss.TurnstileHeavyHitters(0.2),
        "typical": ss.L0Sampler(samples=SHOWN),
    }
    for accounts, balances in batches:
        for sketch in sketches.values():
            sketch.update(accounts, balances)
    return {question: sketch.to_bytes() for question, sketch in sketches.items()}


def report(ours: dict[str, bytes], theirs: dict[str, bytes]) -> None:
    """What runs wherever the two messages meet."""
    diff = {name: ss.from_bytes(ours[name]) - ss.from_bytes(theirs[name]) for name in ours}
    count, amount = diff["how many"].count(), diff["how much"].norm()
    print(f"Accounts that differ: about {with_interval(count)}")
    if count == 0:
        return
    print(f"Sum of the absolute differences: about {with_interval(amount)}")
    print(f"Net difference: exactly {diff['which'].total:+,}")
    try:
        differences = diff["which"].recover()
    except ss.RecoveryError:
        print(f"They cannot all be listed with capacity {CAPACITY:,}. Those that stand out:")
        for hitter in diff["largest"].heavy_hitters():
            print(f"  account {hitter.key}: {hitter.lower:+,} to {hitter.upper:+,}")
        print("A uniform sample:")
        try:
            show(diff["typical"].sample())
        except ss.RecoveryError as error:
            print(f"  none: {error}")
    else:
        print(f"All {len(differences):,} were recovered exactly. The largest:")
        show(sorted(differences.items(), key=lambda pair: -abs(pair[1]))[:SHOWN])


def with_interval(estimate: ss.Estimate) -> str:
    bounds = f"{estimate.lower:,.0f} to {estimate.upper:,.0f}"
    return f"{estimate:,.0f} ({bounds}, {estimate.confidence:.0%} confidence)"


def show(differences: list[tuple[int, int]]) -> None:
    for account, difference in differences:
        print(f"  account {account}: {difference:+,}")


def in_batches(
    accounts: np.ndarray, balances: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Stands for a database cursor or a Parquet reader."""
    for start in range(0, len(accounts), BATCH):
        yield accounts[start : start + BATCH], balances[start : start + BATCH]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000, help="rows in the generated table")
    parser.add_argument("--changes", type=int, default=300, help="rows that differ in its replica")
    options = parser.parse_args()
    if not 0 <= options.changes <= options.rows:
        parser.error("--changes must be between 0 and --rows")

    rng = np.random.default_rng(0)
    accounts = 10**9 + np.arange(options.rows)
    balances = rng.integers(1_000, 100_000, options.rows)
    changed = rng.choice(options.rows, options.changes, replace=False)
    # In the replica most changed rows are a little off, and a few are far off or lost.
    replica = balances.copy()
    replica[changed] += rng.choice([-1, 1], len(changed)) * rng.integers(1, 100, len(changed))
    replica[changed[:2]] += 60_000
    lost = changed[2:4]
    kept = rng.permutation(np.delete(np.arange(options.rows), lost))

    ours = sketch_table(in_batches(accounts, balances))
    theirs = sketch_table(in_batches(accounts[kept], replica[kept]))
    size = sum(map(len, theirs.values()))
    print(f"Each machine sketched about {options.rows:,} rows and sent {size / 2**20:.1f} MiB.\n")
    report(ours, theirs)

    replica[lost] = 0
    truth = balances - replica
    print(
        f"\nThe truth: {np.count_nonzero(truth):,} accounts differ, by {np.abs(truth).sum():,} "
        f"in all and {truth.sum():+,} net."
    )


if __name__ == "__main__":
    main()
