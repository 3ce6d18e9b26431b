import warnings
from dataclasses import replace

import pytest
from infarct_cases import forward_problem, healthy_heart


@pytest.fixture(scope="session")
def coarse_problem():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the mesh cannot resolve")
        return replace(forward_problem(healthy_heart(9.0)), step_ms=1.0, sample_ms=8.0)
