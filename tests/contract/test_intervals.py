"""Every query that takes a confidence takes the whole open interval from 0 to 1."""

import inspect
import math

import pytest

import streamsketch as ss
from tests.catalog import ALL
from tests.support import zipf

LEVELS = (5e-324, 1e-9, 0.5, 0.95, 1 - 1e-9, math.nextafter(1, 0))
UNANSWERED = {
    ("StableSketch-Cauchy", "estimate"),
    ("StableSketch-half", "estimate"),
    ("CountMin-conservative", "inner_product"),
}
QUERIES = [
    pytest.param(case, name, id=f"{case.name}.{name}")
    for case in ALL
    for name, method in inspect.getmembers(getattr(ss, case.kind), inspect.isfunction)
    if not name.startswith("_")
    and "confidence" in inspect.signature(method).parameters
    and "Estimate" in str(inspect.signature(method).return_annotation)
    and (case.name, name) not in UNANSWERED
]


@pytest.mark.parametrize(("case", "name"), QUERIES)
@pytest.mark.parametrize("size", [1, 5000])
def test_any_confidence_gives_an_interval_and_more_gives_a_wider_one(case, name, size):
    keys = zipf(size)
    sketch = case.fed(keys)
    query = getattr(sketch, name)
    known = {"key": keys[0], "other": sketch, "k": 3, "g": math.sqrt}
    parameters = inspect.signature(query).parameters.values()
    arguments = [known[p.name] for p in parameters if p.default is p.empty]
    answers = [query(*arguments, confidence=level) for level in LEVELS]
    assert all(answer.lower <= answer <= answer.upper for answer in answers)
    assert answers[-1].lower <= answers[0].lower
    assert answers[0].upper <= answers[-1].upper
    for level in (0, 1, -0.5, math.nan):
        with pytest.raises(ValueError, match="confidence"):
            query(*arguments, confidence=level)
