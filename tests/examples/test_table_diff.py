"""examples/table_diff.py runs, and what it prints is true."""

import re

from tests.support import ROOT, run_python

SCRIPT = ROOT / "examples" / "table_diff.py"


def run(*arguments):
    code = "import runpy, sys; del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"
    return run_python(code, SCRIPT, *arguments)


def numbers(printed, start):
    (line,) = (line for line in printed.splitlines() if line.startswith(start))
    return [int(number.replace(",", "")) for number in re.findall(r"[-+]?\d[\d,]*", line)]


def assert_true_to_the_tables(printed):
    count, amount, net = numbers(printed, "The truth")
    for start, truth in (("Accounts that differ", count), ("Sum of the absolute", amount)):
        _, lower, upper, _ = numbers(printed, start)
        assert 0.6 * truth < lower <= truth <= upper < 1.5 * truth
    assert numbers(printed, "Net difference") == [net]


def test_without_arguments_every_difference_is_recovered():
    printed = run()
    assert_true_to_the_tables(printed)
    assert "All 300 were recovered exactly" in printed


def test_many_differences_give_the_largest_and_a_sample():
    printed = run("--rows", 50_000, "--changes", 20_000)
    assert_true_to_the_tables(printed)
    largest, sample = printed.split("A uniform sample")
    assert 2 <= largest.count("  account") <= 4
    assert sample.count("  account") == 5


def test_equal_tables():
    assert numbers(run("--rows", 1000, "--changes", 0), "Accounts that differ")[:3] == [0, 0, 0]
