import subprocess
import sys

import pytest

ORDERS = {
    "defib first": "import defib.fem.space, h5py",
    "dolfinx first": """
import contextlib, defib
with contextlib.suppress(ImportError):
    import dolfinx_solver
import dolfinx.fem.petsc
from defib.base.hdf5 import h5py
""",
}
ROUND_TRIP = """
with h5py.File("a.h5", "w") as file:
    file["a"] = [1.5]
with h5py.File("a.h5") as file:
    print(file["a"][0])
"""


@pytest.mark.parametrize("order", ORDERS)
def test_hdf5_works_whichever_is_imported_first(order, tmp_path):
    command = [sys.executable, "-c", ORDERS[order] + ROUND_TRIP]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "1.5\n", done.stderr
