import collections
import os
import pickle

import numpy as np
import pytest
import scipy.stats

import streamsketch as ss

from ..catalog import cases
from ..support import assert_same
from .shared import KEYS, WEIGHTS, failing_once, fed, listening_addresses, run_manual, tree_of

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
db = pytest.importorskip("dask.bag")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")
sketch = pytest.importorskip("streamsketch.dask").sketch

TABLE = pd.DataFrame({"key": KEYS, "word": [f"w{key % 7}" for key in KEYS], "weight": WEIGHTS})
COLLECTIONS = {
    "array": lambda values: da.from_array(values, 200),
    "series": lambda values: dd.from_pandas(pd.Series(values), 10),
    "bag": lambda values: db.from_sequence(values.tolist(), 200),
}


def computed(*arguments, **options):
    return sketch(*arguments, **options).compute(scheduler="synchronous")


@cases(mergeable=True)
def test_every_sketch(case):
    like = case.fed([1, 2, 3])
    before = like.to_bytes()
    result = computed(da.from_array(KEYS, 200), like, da.from_array(WEIGHTS, 200))
    assert like.to_bytes() == before
    assert type(result) is type(like)
    assert result._settings == like._settings
    if case.has_total:
        assert result.total == WEIGHTS.sum()
    if case.order_free:
        assert_same(case, result, case.fed(KEYS, WEIGHTS))


@pytest.mark.parametrize("keys", COLLECTIONS)
@pytest.mark.parametrize("weights", [None, *COLLECTIONS])
def test_every_pair_of_collections(keys, weights):
    result = computed(
        COLLECTIONS[keys](KEYS), ss.CountMin(), weights and COLLECTIONS[weights](WEIGHTS)
    )
    assert result == fed(ss.CountMin(), KEYS, weights and WEIGHTS)


def test_weights_are_cut_where_the_keys_are():
    expected = fed(ss.CountMin(), KEYS, WEIGHTS)
    assert (
        computed(da.from_array(KEYS, 300), ss.CountMin(), da.from_array(WEIGHTS, 700)) == expected
    )
    keys, weights = dd.from_pandas(TABLE.key, 3), dd.from_pandas(TABLE.weight, 7)
    assert computed(keys, ss.CountMin(), weights) == expected


def test_unknown_sizes_and_empty_partitions():
    keys = da.from_array(np.sort(KEYS), 200)
    kept = keys[keys > 20]
    assert computed(kept, ss.CountMin(), kept % 3) == fed(
        ss.CountMin(), KEYS[KEYS > 20], KEYS[KEYS > 20] % 3
    )
    for empty in (keys[:0], db.from_sequence([]), dd.from_pandas(TABLE.key[:0], 1)):
        assert computed(empty, ss.CountMin()) == ss.CountMin()


def test_composite_keys_and_a_column_of_weights():
    frame, pairs = dd.from_pandas(TABLE, 5), list(zip(TABLE.key, TABLE.word, strict=True))
    assert computed(frame[["key", "word"]], ss.CountMin()) == fed(ss.CountMin(), pairs)
    assert computed(frame, ss.CountMin(), "weight") == fed(ss.CountMin(), pairs, WEIGHTS)
    assert computed(frame[["weight", "key"]], ss.CountMin(), "weight") == fed(
        ss.CountMin(), KEYS, WEIGHTS
    )
    assert computed(frame.index, ss.CountMin()) == fed(ss.CountMin(), range(len(KEYS)))


def test_parquet_columns_of_different_sizes_stay_in_step(tmp_path):
    """Dask joins small files into partitions by the size of the columns that are read."""
    table = TABLE.assign(word=TABLE.word * 50, padding=TABLE.key / 7)
    dd.from_pandas(table, 12).to_parquet(tmp_path, compute_kwargs={"scheduler": "synchronous"})
    frame = dd.read_parquet(tmp_path)
    expected = fed(ss.CountMin(), table[["key", "word"]], WEIGHTS)
    assert computed(frame[["key", "word"]], ss.CountMin(), frame.weight) == expected


@pytest.mark.parametrize("kind", COLLECTIONS)
def test_work_is_lazy_and_reads_each_partition_once(kind):
    reads = collections.Counter()

    def read(part):
        reads["partitions"] += 1
        return part

    source = COLLECTIONS[kind](KEYS)
    if kind == "bag":
        keys = source.map_partitions(read)
        lazy = sketch(keys.map(abs), ss.CountMin(), keys.map(lambda key: key % 3))
    else:
        keys = (source.map_blocks if kind == "array" else source.map_partitions)(
            read, meta=source._meta
        )
        lazy = sketch(abs(keys), ss.CountMin(), keys % 3)
    assert not reads
    assert lazy.compute(scheduler="synchronous") == fed(ss.CountMin(), KEYS, KEYS % 3)
    assert reads["partitions"] == 10


def test_merges_follow_a_fixed_tree():
    like = ss.MisraGries(5)
    assert computed(da.from_array(KEYS, 20), like) == tree_of(like, KEYS.reshape(100, 20))


def test_tasks_carry_settings_rather_than_counters():
    lazy = sketch(da.arange(100, chunks=10), ss.CountMin(width=2**18))
    assert len(pickle.dumps(dict(lazy.dask))) < 20_000


def test_reservoir_seeds():
    keys = da.arange(1000, chunks=100)
    seeded, unseeded = ss.Reservoir(20, seed=1), ss.Reservoir(20)
    assert computed(keys, seeded) == computed(keys, seeded)
    assert computed(keys, seeded).sample() != computed(keys, ss.Reservoir(20, seed=2)).sample()
    lazy = sketch(keys, unseeded)
    first, again = (lazy.compute(scheduler="synchronous") for _ in range(2))
    assert first == again
    assert (first + computed(keys, unseeded)).total == 2000


@pytest.mark.statistical
def test_reservoir_partitions_are_independent():
    bag = db.from_sequence(range(6), 2)
    pairs = collections.Counter(
        frozenset(computed(bag, ss.Reservoir(2, seed=seed)).sample()) for seed in range(300)
    )
    assert len(pairs) == 15
    assert scipy.stats.chisquare(list(pairs.values())).pvalue > 1e-3


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((da.ones(4), ss.AMSSampler()), ss.IncompatibleSketchError, "cannot be merged"),
        ((da.ones(4), ss.CountMin), TypeError, "not the class CountMin"),
        ((KEYS, ss.CountMin()), TypeError, "keys must be a Dask"),
        ((da.ones((2, 2)), ss.CountMin()), ValueError, "one-dimensional"),
        ((da.ones(4), ss.CountMin(), "weight"), TypeError, "weights must be a Dask"),
        ((da.ones(4), ss.CountMin(), da.ones(5)), ValueError, "differ in length"),
        ((db.range(6, 2), ss.CountMin(), db.range(6, 3)), ValueError, "partitions"),
        ((db.range(6, 2), ss.CountMin(), da.ones(6)), ValueError, "partitions"),
        ((dd.from_pandas(TABLE, 2), ss.CountMin(), "price"), ValueError, "name one column"),
        ((dd.from_pandas(TABLE[["key"]], 2), ss.CountMin(), "key"), ValueError, "leave another"),
    ],
)
def test_refused_before_any_work(arguments, error, message):
    with pytest.raises(error, match=message):
        sketch(*arguments)


@pytest.mark.cluster
class TestOnACluster:
    def test_collections(self, client):
        frame, like = dd.from_pandas(TABLE, 20), ss.CountSketch(seed=3)
        lazy = [sketch(make(KEYS), like, make(WEIGHTS)) for make in COLLECTIONS.values()]
        *results, words = dask.compute(*lazy, sketch(frame.word, ss.DistinctCounter()))
        assert [result.to_bytes() for result in results] == [
            fed(like, KEYS, WEIGHTS).to_bytes()
        ] * 3
        assert words.to_bytes() == fed(ss.DistinctCounter(), TABLE.word.tolist()).to_bytes()
        assert len(set(client.run(os.getpid).values())) == 2

    def test_scheduling_changes_nothing(self, client):
        for like in (ss.SpaceSaving(5), ss.Reservoir(5, seed=1)):
            lazy = sketch(da.from_array(KEYS, 50), like)
            assert client.compute(lazy).result() == lazy.compute(scheduler="synchronous")

    def test_retried_tasks_count_once(self, client, tmp_path):
        iterators = COLLECTIONS["bag"](KEYS).map_partitions(iter)
        result = client.compute(sketch(iterators, failing_once(tmp_path)), retries=1).result()
        assert {path.name for path in tmp_path.iterdir()} == {"update", "merge"}
        assert result.to_bytes() == fed(ss.CountMin(), KEYS).to_bytes()

    def test_a_bad_row_reaches_the_caller(self, client):
        with pytest.raises(TypeError, match="dict"):
            client.compute(sketch(db.from_sequence([1, {}]), ss.CountMin())).result()

    @pytest.mark.usefixtures("client")
    def test_manual(self):
        run_manual("Dask")

    @pytest.mark.usefixtures("client")
    def test_only_loopback_is_bound(self):
        assert listening_addresses() == {"127.0.0.1"}
