"""Every example in the manual and in the docstrings runs, and every link leads somewhere."""

import doctest
import inspect
import re

import pytest

import streamsketch as ss
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The cluster tests run that page, inside a cluster of their own.
WITH_EXAMPLES = [p for p in PAGES if ">>>" in p.read_text("utf-8") and p.name != "clusters.md"]
OPTIONAL = "duckdb matplotlib pandas polars pyarrow sklearn tqdm"
PUBLIC = {
    name: getattr(module, name)
    for module in (ss, ss.hashing)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def run_examples(text, name, namespace):
    for package in OPTIONAL.split():
        if re.search(rf">>> (import|from) {package}", text):
            pytest.importorskip(package)
    # A blank line in place of each fence ends the expected output there.
    test = doctest.DocTestParser().get_doctest(re.sub("```.*", "", text), namespace, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page.read_text("utf-8"), page.name, {})


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings(name):
    item = PUBLIC[name]
    assert item.__doc__
    members = [getattr(item, member) for member in dir(item) if not member.startswith("_")]
    for documented in (item, *members):
        run_examples(inspect.getdoc(documented) or "", name, {"ss": ss, **PUBLIC})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_no_example_escapes_doctest(page):
    text = page.read_text("utf-8")
    assert "```python" not in text
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", re.sub(r"(?s)```.*?```|`.*?`", "", text)):
        assert (page.parent / target).exists(), target


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name, item in PUBLIC.items():
        assert name in text
        if isinstance(item, type) and not issubclass(item, Exception | float | tuple):
            assert [m for m in dir(item) if not m.startswith("_") and m not in text] == [], name
