"""The share of one core's arithmetic and of its memory traffic that the grid kernels reach.

    python scripts/benchmarks/machine_share.py

The limits are measured in the same run: a loop of independent fused multiply-adds, and a sum
over an array that no cache holds. The kernels' operations are counted in their assembly code.
"""

import re
import subprocess
import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
from peers.case import shipped

from defib.kernels.compiler import Routine, compiler_command, prelude
from defib.kernels.grid_code import block_and_reach, form_code
from defib.simulation.crank_nicolson import CrankNicolson

LIMITS = """
typedef double vector __attribute__((vector_size(VECTOR_BYTES)));

/* Twelve chains hide the latency, and fit in the registers. Leaves its operations in c[1]. */
KERNEL(multiply_add) {
  vector x[12], sum = {0};
  UNROLLED for (int i = 0; i < 12; i++) x[i] = sum + c[0] * i;
  for (int repeat = 0; repeat < 50000; repeat++)
    UNROLLED for (int i = 0; i < 12; i++) x[i] = x[i] * 0.999 + 0.001;
  UNROLLED for (int i = 0; i < 12; i++) sum += x[i];
  c[1] = 2 * 50000.0 * sizeof x / sizeof(double);
  for (int k = 1; k < VECTOR_BYTES / 8; k++) sum[0] += sum[k];
  return sum[0];
}

KERNEL(stream) {
  const double *x = a[0];
  double sums[32] = {0}, sum = 0;
  for (int64_t i = 0; i < (int64_t)c[0]; i += 32)
    SIMD for (int k = 0; k < 32; k++) sums[k] += x[i + k];
  for (int k = 0; k < 32; k++) sum += sums[k];
  return sum;
}
"""
#: Vector instructions of arithmetic on x86 and ARM. The first kind counts twice.
FUSED = re.compile(r"^\s+(vfn?m(add|sub)\d+p[sd]|fml[as]\s+v)", re.MULTILINE)
PLAIN = re.compile(r"^\s+(v?(add|sub|mul)p[sd]|f(add|sub|mul)\s+v)", re.MULTILINE)


def best(action: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(action, timer=time.process_time, number=1, repeat=repeats))


def operations_per_cell(source: str) -> int:
    """In the compiled loop over cells, which is the only vector arithmetic of a grid kernel."""
    command = [*compiler_command(), "-S", "-x", "c", "-", "-o", "-"]
    # The compiler would make a second copy of the loop, for the row that warms a piece up.
    text = prelude() + source.replace("warms = start < first", "warms = 0")
    assembly = subprocess.run(
        command, input=text, capture_output=True, text=True, check=True
    ).stdout
    return 2 * len(FUSED.findall(assembly)) + len(PLAIN.findall(assembly))


def main() -> None:
    large = np.ones(2**26)
    traffic = large.nbytes / best(Routine(LIMITS, "stream", [large], [len(large)]), 5)

    design = shipped("reentry")
    shock = design.simulation.shock(design.simulation.onsets()[0])
    sweeps = shock.stepper
    assert isinstance(sweeps, CrankNicolson)
    scheme, cells = sweeps.scheme, len(sweeps.heart.mesh.cells)
    forms = {
        "state": scheme.state,
        "tangent": scheme.tangent()[0],
        "adjoint": scheme.adjoint,
        "second adjoint": scheme.second_adjoint,
    }
    multiply_add = Routine(LIMITS, "multiply_add", (), [1.0, 0.0])
    actions: dict[str, Callable[[], object]] = {"limit": multiply_add}
    operations = {}
    for name, form in forms.items():
        numbers = {n for n in form.inputs() if n == "tau" or n.startswith("cell_")}
        fields = {n: shock.initial[0].copy() for n in form.inputs() if n not in numbers}
        actions[name] = partial(sweeps.kernel(form), fields)
        code = form_code(form, tuple(numbers), frozenset(), *block_and_reach(65))
        operations[name] = cells * operations_per_cell(code.source)
    # In turns, so that all meet the machine's quiet moments.
    rounds = [[best(action, 5) for action in actions.values()] for _ in range(300)]
    least = dict(zip(actions, np.min(rounds, axis=0), strict=True))
    arithmetic = multiply_add.numbers[1] / least["limit"]
    print(f"Limits: {arithmetic / 1e9:.1f} GFLOP/s in double precision, {traffic / 1e9:.1f} GB/s\n")
    print("| Residual kernel | µs | GFLOP/s | Share of the arithmetic limit |\n" + "|---" * 4 + "|")
    for name, count in operations.items():
        rate = count / least[name]
        print(f"| {name} | {1e6 * least[name]:.0f} | {rate / 1e9:.1f} | {rate / arithmetic:.0%} |")

    pulse = design.first_guess().values
    shock.gradient(pulse)
    seconds = best(lambda: shock.hessian_action(pulse, pulse, single=True), 3)
    # Both sweeps read the state, and one the adjoint; the tangent is written and read as floats.
    moved = (5 * 8 + 4 * 4) * sweeps.operators.size * shock.steps / seconds
    print(
        f"\nA single Hessian action moves {moved / 1e9:.1f} GB/s: {moved / traffic:.0%} of the limit"  # noqa: E501
    )


if __name__ == "__main__":
    main()
