import os
import platform

import pytest

from defib.kernels.compiler import load_library

FLAGS = {16: "-mno-avx", 32: "-mno-avx512f"}


@pytest.fixture(params=FLAGS)
def most_vector_bytes(request, monkeypatch):
    """Compiles as for an older processor. ARM's vectors have 16 bytes too."""
    if platform.machine() != "x86_64":
        pytest.skip("uses x86 compiler flags")
    monkeypatch.setenv("CC", f"{os.environ.get('CC', 'cc')} {FLAGS[request.param]}")
    load_library.cache_clear()
    yield request.param
    load_library.cache_clear()
