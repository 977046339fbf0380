import streamsketch as ss
from tests.catalog import Case
from tests.support import spread


def asking(method):
    def ask(sketch):
        try:
            return getattr(sketch, method)()
        except ss.RecoveryError as error:
            return str(error)

    return ask


def recovering(name, method, resized, **settings):
    settings = {**settings, "max_key_bytes": 16, "seed": 1}
    kind, ask = name.split("-")[0], asking(method)
    return Case(name, kind, settings, ask, resized, linear=True, order_free=True, recovers=True)


CASES = [
    Case(
        "TurnstileDistinct",
        "TurnstileDistinct",
        {"width": 21, "seed": 1},
        lambda sketch: [spread(sketch.count())],
        {"width": 9},
        linear=True,
        order_free=True,
        has_total=False,
    ),
    recovering("L0Sampler", "sample", {"samples": 2}, samples=3),
    recovering("SparseRecovery", "recover", {"capacity": 9}, capacity=40, delta=1e-4),
    recovering("TurnstileHeavyHitters", "heavy_hitters", {"phi": 0.5}, phi=0.25, norm=2),
]
