import pickle
import pickletools

import numpy as np
import pytest
import scipy.sparse

from ..support import run_python

X = np.random.default_rng(0).standard_normal((12, 40))


@pytest.fixture
def transformer():
    pytest.importorskip("sklearn", "1.6")
    from streamsketch.sklearn import RandomProjection

    return RandomProjection


def method_of(kind):
    return kind.__name__.removesuffix("Projection").lower()


def test_check_estimator(transformer, kind):
    from sklearn.utils.estimator_checks import check_estimator

    results = check_estimator(transformer(method=method_of(kind)), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


def test_an_integer_is_the_seed(transformer, kind):
    result = transformer(5, method_of(kind), 2**40).fit_transform(X)
    assert np.array_equal(result, kind(40, 5, seed=2**40).transform(X))


@pytest.mark.parametrize("source", [np.random.RandomState, np.random.default_rng])
def test_a_generator_gives_each_fit_a_seed(transformer, source):
    model = transformer(5, random_state=source(1))
    first, second = model.fit(X).projection_, model.fit(X).projection_
    assert second != first == transformer(5, random_state=source(1)).fit(X).projection_


def test_pickle_is_small_and_names_public_classes(transformer, kind):
    model = transformer(50, method_of(kind)).fit(X)
    expected, stored = model.transform(X), pickle.dumps(model)
    names = {name for _, name, _ in pickletools.genops(stored) if "streamsketch" in str(name)}
    assert names == {"streamsketch", "streamsketch.sklearn"}
    assert len(stored) < 500
    assert np.array_equal(pickle.loads(stored).transform(X), expected)


def test_pandas_output(transformer):
    frame = pytest.importorskip("pandas").DataFrame(X).add_prefix("x")
    result = transformer(2).set_output(transform="pandas").fit_transform(frame)
    assert list(result) == ["randomprojection0", "randomprojection1"]


@pytest.mark.parametrize(
    "options", [{"method": "dense"}, {"method": []}, {"n_components": 0}, {"random_state": -1}]
)
def test_bad_parameters_are_named_at_fit(transformer, options):
    model = transformer(**options)
    with pytest.raises(ValueError, match=next(iter(options))):
        model.fit(X)


def test_malformed_sparse_matrix(transformer):
    damaged = scipy.sparse.csc_array(X)
    damaged.indices[3] = 2**30
    with pytest.raises(ValueError, match="malformed"):
        transformer(5).fit_transform(damaged)


def test_import_without_scikit_learn_says_what_to_install():
    assert "pip install 'streamsketch[sklearn]'" in run_python(
        "import sys; sys.modules['sklearn'] = None\n"
        "try: import streamsketch.sklearn\n"
        "except ImportError as error: print(error)"
    )
