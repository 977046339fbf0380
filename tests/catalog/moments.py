from tests.catalog import Case
from tests.support import PROBES, spread


def ask_norm(sketch):
    return [spread(sketch.norm()), spread(sketch.moment())]


def ask_stable(sketch):
    if sketch.p != 2:
        return ask_norm(sketch)
    return [*ask_norm(sketch), sketch.query(PROBES).tolist(), spread(sketch.estimate(1))]


def norm_case(name, ask, resized, **settings):
    flags = {"linear": True, "order_free": True, "real": True, "rounds": True}
    return Case(name, name.split("-")[0], {**settings, "seed": 1}, ask, resized, **flags)


CASES = [
    norm_case("StableSketch-half", ask_stable, {"size": 9}, p=0.5, size=19),
    norm_case("StableSketch-Cauchy", ask_stable, {"size": 9}, p=1, size=24),
    norm_case("StableSketch-Gaussian", ask_stable, {"size": 9}, p=2, size=21),
    norm_case(
        "HighMomentSketch", ask_norm, {"width": 9}, k=3, universe=50, width=60, depth=3, samples=6
    ),
]
