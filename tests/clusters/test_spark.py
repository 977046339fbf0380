import datetime
import decimal

import pytest

import streamsketch as ss

from .shared import (
    KEYS,
    WEIGHTS,
    assert_same_profile,
    failing_once,
    fed,
    listening_addresses,
    run_manual,
    scaling,
    tree_of,
)

functions = pytest.importorskip("pyspark.sql.functions")
pytest.importorskip("pyarrow")
sketch = pytest.importorskip("streamsketch.spark").sketch
profile = pytest.importorskip("streamsketch.spark").profile

pytestmark = pytest.mark.cluster

WORDS = [None if key % 11 == 0 else f"w{key % 7}" for key in KEYS]


@pytest.fixture(scope="module")
def frame(spark):
    rows = list(zip(KEYS.tolist(), WORDS, WEIGHTS.tolist(), strict=True))
    return spark.createDataFrame(rows, "key long, word string, weight int").repartition(3).cache()


def test_same_bytes_as_a_local_run(frame):
    like = fed(ss.CountSketch(seed=3), ["not counted"])
    result = sketch(frame, "key", like, "weight")
    assert result.to_bytes() == fed(ss.CountSketch(seed=3), KEYS, WEIGHTS).to_bytes()
    assert like.total == 1
    like = ss.DistinctCounter()
    assert sketch(frame, "word", like).to_bytes() == fed(like, WORDS).to_bytes()


def test_composite_keys_expressions_and_awkward_names(frame):
    renamed = frame.withColumnRenamed("word", "a.word")
    result = sketch(renamed, ["key", "`a.word`", "key"], ss.CountMin(), functions.col("key") % 3)
    assert result == fed(ss.CountMin(), zip(KEYS, WORDS, KEYS, strict=True), KEYS % 3)


def test_types_are_the_keys_that_python_has(spark):
    noon = datetime.datetime(2024, 2, 29, 12, 0, 0, 1)
    values = {
        "timestamp'2024-02-29 12:00:00.000001Z'": noon.replace(tzinfo=datetime.UTC),
        "timestamp_ntz'2024-02-29 12:00:00.000001'": noon,
        "date'2024-02-29'": noon.date(),
        "interval 90 minutes": datetime.timedelta(minutes=90),
        "0.10": decimal.Decimal("0.1"),
        "float(0.5)": 0.5,
        "true": True,
        "x'00ff'": b"\0\xff",
        "struct(1, 'a')": (1, "a"),
    }
    row = spark.range(1, numPartitions=1).selectExpr(*values)
    expected = fed(ss.CountMin(), [tuple(values.values())], [2])
    assert sketch(row, "*", ss.CountMin(), functions.lit(decimal.Decimal("2.0"))) == expected


def test_merges_follow_a_fixed_tree(spark):
    def keys(row):
        return row * row % 23

    like, rows = ss.MisraGries(5), spark.range(1000, numPartitions=10)
    partitions = [map(keys, range(first, first + 100)) for first in range(0, 1000, 100)]
    assert sketch(rows, keys(rows.id), like) == tree_of(like, partitions)


def test_reservoir_partitions_have_their_own_fixed_seeds(spark):
    rows, like = spark.range(20_000, numPartitions=2), ss.Reservoir(20, seed=1)
    result = sketch(rows, "id", like)
    assert result == sketch(rows, "id", like)
    assert (result.seed, result.total) == (1, 20_000)
    assert len({row % 10_000 for row in result.sample()}) == 20
    assert {row // 10_000 for row in result.sample()} == {0, 1}


def test_quantiles_for_each_group(frame):
    expected = ss.Grouped(ss.Quantiles(), "a.word")
    expected.update({"a.word": WORDS, "key": KEYS, "weight": WEIGHTS}, "key", "weight")
    renamed = frame.withColumnRenamed("word", "a.word")
    assert sketch(renamed, "key", ss.Grouped(ss.Quantiles(), "a.word"), "weight") == expected
    with pytest.raises(KeyError, match="has 'key', 'word', 'weight'"):
        sketch(frame, "key", expected)


def test_a_profile_is_that_of_the_whole_frame(frame):
    rows = frame.selectExpr("key", "word as `a.word`", "array(key) as tags")
    rows = rows.withColumn("span", functions.expr("make_ym_interval(1, 2)"))
    found = profile(rows)
    assert_same_profile(found, {"key": KEYS, "a.word": WORDS})
    assert list(found.skipped) == ["tags", "span"]


def test_missing_values_and_a_subclass_with_attributes(frame):
    result = sketch(ss.keep_missing(frame), "word", scaling(3))
    assert (result.factor, result.label, result[ss.NULL]) == (3, "scaled", 3 * WORDS.count(None))


def test_a_variant_is_not_its_encoding(spark):
    pytest.importorskip("pyspark", minversion="4")
    with pytest.raises(Exception, match=r"TypeError: .*type variant"):
        sketch(spark.range(1, numPartitions=1), functions.expr("parse_json('1')"), ss.CountMin())


def test_no_rows(frame):
    assert sketch(frame.where("key < 0"), "key", ss.CountMin()) == ss.CountMin()
    assert list(profile(frame.where("key < 0"))) == ["key", "word", "weight"]


def test_retried_tasks_count_once(frame, tmp_path):
    result = sketch(frame, "key", failing_once(tmp_path))
    assert {path.name for path in tmp_path.iterdir()} == {"update", "merge"}
    assert result.to_bytes() == fed(ss.CountMin(), KEYS).to_bytes()


def test_an_unsupported_column_is_named(frame):
    with pytest.raises(Exception, match=r"TypeError: .*tags"):
        sketch(frame, functions.array("key").alias("tags"), ss.CountMin())


def test_refused_before_any_job(spark, frame):
    spark.sparkContext.setJobGroup("refused", "")
    with pytest.raises(ss.IncompatibleSketchError, match="cannot be merged"):
        sketch(frame, "key", ss.AMSSampler())
    with pytest.raises(TypeError, match="must be a PySpark DataFrame"):
        sketch(KEYS, "key", ss.CountMin())
    with pytest.raises(ValueError, match="at least one column"):
        sketch(frame, [], ss.CountMin())
    with pytest.raises(ValueError, match="weights must be one column"):
        sketch(frame, "key", ss.CountMin(), "*")
    with pytest.raises(Exception, match="price"):
        sketch(frame, "price", ss.CountMin())
    assert not spark.sparkContext.statusTracker().getJobIdsForGroup("refused")


@pytest.mark.usefixtures("spark")
def test_manual():
    run_manual("Spark")


@pytest.mark.usefixtures("spark")
def test_only_loopback_is_bound():
    assert listening_addresses() == {"127.0.0.1"}
