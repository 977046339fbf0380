"""The main example."""

import subprocess
import sys

import pytest

from tests.support import ROOT, python_environment

TEXT = "Call me Ishmael.\nCall the café,\ncall it whale_3 and the whale\n"


def run(*arguments, **options):
    command = [sys.executable, str(ROOT / "examples" / "word_stats.py"), *map(str, arguments)]
    environment = python_environment(PYTHONIOENCODING="utf-8")
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", env=environment, check=False, **options
    )


def answers(done):
    assert done.returncode == 0, done.stderr
    return [" ".join(line.split()) for line in done.stdout.partition("Summary")[0].splitlines()]


@pytest.fixture(scope="module")
def expected():
    return answers(run("-", input=TEXT))


def test_the_answers(expected):
    assert expected[0].startswith("12 words")
    assert "distinct words DistinctCounter 8 8 8 to 8" in expected
    assert "count of 'call' SpaceSaving 3 3 3 to 3" in expected
    assert "F3 AMSSampler 48 48 48 to 48" in expected


@pytest.mark.parametrize(
    ("encoding", "options"),
    [("utf-8-sig", []), ("utf-16", []), ("utf-32", []), ("cp1252", ["--encoding", "cp1252"])],
)
def test_encodings_and_line_ends_do_not_matter(expected, tmp_path, encoding, options):
    (tmp_path / "text").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert answers(run(tmp_path / "text", *options)) == expected


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_an_undecodable_file_names_the_option(tmp_path, encoding):
    (tmp_path / "text").write_bytes(TEXT.encode(encoding))
    done = run(tmp_path / "text")
    assert done.returncode == 1
    assert "--encoding" in done.stderr
    assert "Traceback" not in done.stderr


def test_absent_and_empty_files(tmp_path):
    assert "cannot read" in run(tmp_path / "absent").stderr
    assert answers(run("-", input=""))[0].startswith("0 words")


def test_a_word_is_not_cut_between_chunks():
    lines = answers(run("-", input="whale " * 400_000))
    assert "distinct words BJKST 1 1 1 to 1" in lines
    assert lines[0].startswith("400,000 words")


def test_by_default_it_reads_the_standard_library():
    assert int(answers(run())[0].split()[0].replace(",", "")) > 500_000
