from tests.catalog import Case
from tests.support import PROBES, spread


def ask_signed(sketch):
    return [spread(sketch.f2()), spread(sketch.inner_product(sketch))]


def ask_count_sketch(sketch):
    points = [sketch.query(PROBES).tolist(), sketch["a"], spread(sketch.estimate(1))]
    return [*points, *ask_signed(sketch)]


def ask_count_min(sketch):
    try:
        answers = [sketch.query(PROBES).tolist(), sketch["a"], spread(sketch.estimate(1))]
    except ValueError as error:
        return str(error)
    return answers if sketch.conservative else [*answers, spread(sketch.inner_product(sketch))]


def table(name, kind, ask, *, linear=True, **settings):
    real = settings.get("dtype") == "float64"
    return Case(
        name, kind, {**settings, "seed": 1}, ask, {"width": 9}, linear, order_free=linear, real=real
    )


CASES = [
    table("TugOfWar", "TugOfWar", ask_signed, width=23, depth=3),
    table("TugOfWar-real", "TugOfWar", ask_signed, width=16, depth=4, dtype="float64"),
    table("CountSketch", "CountSketch", ask_count_sketch, width=32, depth=5),
    table("CountSketch-real", "CountSketch", ask_count_sketch, width=21, depth=8, dtype="float64"),
    table("CountMin", "CountMin", ask_count_min, width=64, depth=5),
    table("CountMin-real", "CountMin", ask_count_min, width=50, depth=7, dtype="float64"),
    table(
        "CountMin-conservative",
        "CountMin",
        ask_count_min,
        linear=False,
        width=30,
        depth=3,
        conservative=True,
    ),
]
