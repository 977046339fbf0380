from tests.catalog import Case
from tests.support import spread


def ask_profile(sketch):
    answers = [sketch.moment(k) for k in (0, 0.5, 3)] + [sketch.entropy(), sketch.join_size(sketch)]
    return [*map(spread, answers), [(key, spread(count)) for key, count in sketch.most_common(3)]]


CASES = [Case("Profile", "Profile", {"capacity": 6, "seed": 1}, ask_profile, {"capacity": 9})]
