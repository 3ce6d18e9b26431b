from dataclasses import replace

import pytest

from defib.inference.cases import Bench


@pytest.fixture(scope="package")
def coarse_problem():
    return replace(Bench.build(9.0).with_leads(120), step_ms=1.0, sample_ms=8.0)
