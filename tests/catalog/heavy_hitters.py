from tests.catalog import Case
from tests.support import PROBES, spread


def ask_majority(sketch):
    return [sketch.candidate, sketch.verify([0, 0, 1])]


def ask_frequent(sketch):
    return [
        sketch.query(PROBES).tolist(),
        [spread(sketch.estimate(key)) for key in PROBES],
        sketch.most_common(),
        sketch.heavy_hitters(0.01, certain=True),
        sketch.heavy_hitters(0.5) if sketch.capacity > 1 else None,
    ]


CASES = [
    Case("Majority", "Majority", {}, ask_majority),
    Case("MisraGries", "MisraGries", {"capacity": 12}, ask_frequent, {"capacity": 9}),
    Case("SpaceSaving", "SpaceSaving", {"capacity": 12}, ask_frequent, {"capacity": 9}),
]
