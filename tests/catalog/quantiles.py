from tests.catalog import Case
from tests.support import spread


def ask_quantiles(sketch):
    qs = [0, 0.01, 0.25, 0.5, 0.6, 0.9, 0.99, 1]
    answers = [
        sketch.quantile(0.3),
        *sketch.quantile(qs),
        *sketch.rank([0, 2.5, 50]),
        sketch.mean(),
    ]
    # As text, in which a NaN equals itself.
    return [*(repr(spread(answer)) for answer in answers), repr(sketch.min), repr(sketch.max)]


def quantiles(name, capacity):
    settings = {"capacity": capacity}
    resized = {"capacity": 9}
    return Case(name, "Quantiles", settings, ask_quantiles, resized, order_free=True, measures=True)


# The contract's streams make the first drop bits, and leave the second exact.
CASES = [quantiles("Quantiles", 24), quantiles("Quantiles-exact", 2048)]
