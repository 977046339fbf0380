from tests.catalog import Case
from tests.support import spread


def ask_sampler(sketch):
    by_key = sketch.sum_of(lambda key, count: count * isinstance(key, int), per_key=True)
    return [spread(e) for e in (sketch.moment(0), sketch.moment(2.5), sketch.entropy(), by_key)]


def ask_reservoir(sketch):
    # NaN is an item like any other, but is not equal to itself.
    return [item if item == item else "NaN" for item in sketch.sample()]


CASES = [
    Case(
        "Reservoir",
        "Reservoir",
        {"size": 12, "seed": 1},
        ask_reservoir,
        {"size": 9},
        real=True,
        takes_anything=True,
    ),
    Case(
        "AMSSampler",
        "AMSSampler",
        {"samples": 12, "seed": 1},
        ask_sampler,
        {"samples": 9},
        mergeable=False,
    ),
]
