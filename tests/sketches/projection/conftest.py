import pytest

import streamsketch as ss


@pytest.fixture(params=["GaussianProjection", "SparseProjection", "HadamardProjection"])
def kind(request):
    return getattr(ss, request.param)
