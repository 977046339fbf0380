import pytest

from ..support import run_python


@pytest.mark.parametrize(("extra", "package"), [("dask", "dask"), ("spark", "pyspark")])
def test_import_without_the_extra_says_what_to_install(extra, package):
    assert f"pip install 'streamsketch[{extra}]'" in run_python(
        f"import sys; sys.modules['{package}'] = None\n"
        f"try: import streamsketch.{extra}\n"
        "except ImportError as error: print(error)"
    )
