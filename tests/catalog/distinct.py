from tests.catalog import Case
from tests.support import spread


def ask_count(sketch):
    return [spread(sketch.count())]


def ask_sets(sketch):
    questions = sketch.intersection, sketch.difference, sketch.jaccard
    return [*ask_count(sketch), *(spread(question(sketch)) for question in questions)]


def distinct(name, kind, ask, resized, **settings):
    settings["seed"] = 1
    return Case(name, kind, settings, ask, resized, order_free=True, has_total=False)


CASES = [
    distinct("FlajoletMartin", "FlajoletMartin", ask_count, {"copies": 4}, copies=9),
    distinct("BJKST", "BJKST", ask_sets, {"capacity": 9}, capacity=24),
    # Counters of any two precisions merge. The contract's streams make bitmaps of the first of
    # these, and mostly leave the second exact.
    distinct("DistinctCounter", "DistinctCounter", ask_count, None, precision=8),
    distinct("DistinctCounter-exact", "DistinctCounter", ask_count, None, precision=13),
]
