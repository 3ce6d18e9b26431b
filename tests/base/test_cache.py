import os
import subprocess
import sys

USE_EVERY_CACHE = """
import defib
from defib.fem.space import Space
from defib.fitting.compiled_rates import compile_rates
from defib.kernels.compiler import Routine

assert compile_rates(["out[0] = y[0]"])
print(Space(defib.slab((2, 3), (1, 1))).mass.sum() + Routine("KERNEL(k) { return 7; }", "k")())
"""


def test_damaged_compiled_code_is_rebuilt(tmp_path):
    def run():
        environment = os.environ | {"DEFIB_CACHE": str(tmp_path)}
        output = subprocess.check_output([sys.executable, "-c", USE_EVERY_CACHE], env=environment)
        return round(float(output), 9)

    assert run() == 13
    compiled = [file for file in tmp_path.rglob("*") if file.suffix in (".so", ".nbc")]
    assert len({file.parent for file in compiled}) == 3
    for file in compiled:
        file.write_bytes(file.read_bytes()[:2000])
    assert run() == 13
    for source in tmp_path.glob("forms-*/*.c"):
        source.unlink()
    assert run() == 13
