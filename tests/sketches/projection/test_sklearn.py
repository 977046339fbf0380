import pickle
import pickletools

import numpy as np
import pytest
import scipy.sparse

import streamsketch as ss
from tests.support import run_python

X = np.random.default_rng(0).standard_normal((12, 40))
# Of RandomProjection(5, "hadamard", 3).fit(X), by release 1.0.
OLD_PICKLE = (
    b"\x80\x02cstreamsketch.sklearn\nRandomProjection"
    b"\nq\x00)\x81q\x01}q\x02(X\x0c\x00\x00\x00n_componentsq\x03K\x05X\x06\x00\x00\x00met"
    b"hodq\x04X\x08\x00\x00\x00hadamardq\x05X\x0c\x00\x00\x00random_stateq\x06K"
    b"\x03X\x0e\x00\x00\x00n_features_in_q\x07K(X\x0b\x00\x00\x00projection_"
    b"q\x08cstreamsketch\nHadamardProjection\nq\t)\x81q"
    b"\n}q\x0b(X\n\x00\x00\x00n_featuresq\x0cK(h\x03K\x05X\x04\x00\x00\x00seedq\rK"
    b"\x03ubub."
)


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


def test_each_method_takes_its_own_option(transformer):
    def made(method):
        return transformer(5, method, 0, rounds=2, nonzeros=3).fit(X).projection_

    assert made("hadamard") == ss.HadamardProjection(40, 5, rounds=2)
    assert made("sparse") == ss.SparseProjection(40, 5, nonzeros=3)
    assert made("gaussian") == ss.GaussianProjection(40, 5)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_pickle_from_before_the_options(transformer):
    model, expected = pickle.loads(OLD_PICKLE), transformer(5, "hadamard", 3).fit(X)
    assert model.get_params() == expected.get_params()
    assert np.array_equal(model.transform(X), expected.transform(X))
    assert model.fit(X).projection_ == expected.projection_


@pytest.mark.parametrize("dtype", [object, str])
def test_text_is_not_parsed(transformer, dtype):
    model = transformer(2).fit(np.ones((1, 2), object))
    for call in (model.transform, model.fit):
        with pytest.raises(TypeError, match="real numbers"):
            call(np.array([["007", 1]], dtype))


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
