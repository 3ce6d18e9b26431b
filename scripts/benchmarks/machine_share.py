"""The share of one core's arithmetic and of its memory traffic that the grid kernels reach.

    python scripts/benchmarks/machine_share.py

The limits are measured in the same run: a loop of independent fused multiply-adds, and a sum
over an array that no cache holds. The kernels' operations are counted in their generated code.
"""

import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sympy

from defib.forms import Form
from defib.kernels.compiler import Routine
from defib.kernels.printer import Hoister
from defib.progress import silent
from defib.runs.pulse.bench import Bench
from defib.runs.pulse.problem import PulseProblem

LIMITS = """
KERNEL(multiply_add) {
  double x[96];
  for (int i = 0; i < 96; i++) x[i] = c[0] * i;
  for (int repeat = 0; repeat < 1000000; repeat++)
    SIMD for (int i = 0; i < 96; i++) x[i] = x[i] * 0.999 + 0.001;
  double sum = 0;
  for (int i = 0; i < 96; i++) sum += x[i];
  return sum;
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
# Operations a cell, with a fused multiply-add as two: to bring a field to the nine points, to
# test an integrand against the four corners, and to add diffusion.
INTERPOLATE, TEST, DIFFUSE = 28, 32, 16


def best(action: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(action, number=1, repeat=repeats))


def operations_per_cell(form: Form, numbers: set[str]) -> int:
    hoist = Hoister(numbers)
    integrands = [hoist(integral.integrand) for integral in form.integrals]
    fields = {s for e in integrands for s in e.free_symbols} - set(hoist.hoisted.values())
    shared, rest = sympy.cse(integrands)
    at_a_point = sum(sympy.count_ops(e) for e in [*(value for _, value in shared), *rest])
    return INTERPOLATE * len(fields) + 9 * at_a_point + TEST * len(integrands) + DIFFUSE


def main() -> None:
    arithmetic = 2 * 96e6 / best(Routine(LIMITS, "multiply_add", (), [1.0]), 20)
    large = np.ones(2**26)
    traffic = large.nbytes / best(Routine(LIMITS, "stream", [large], [len(large)]), 5)
    print(f"Limits: {arithmetic / 1e9:.1f} GFLOP/s in double precision, {traffic / 1e9:.1f} GB/s\n")

    problem = PulseProblem.read(Path(__file__).parents[2] / "problems/reentry.toml", None)
    bench = Bench(problem, silent)
    shock = bench.rig.shock(bench.nominal)
    sweeps, scheme, cells = shock.sweeps, shock.sweeps.scheme, len(problem.mesh.cells)
    forms = {
        "state": scheme.state,
        "tangent": scheme.tangent()[0],
        "adjoint": scheme.adjoint,
        "second adjoint": scheme.second_adjoint,
    }
    print("| Residual kernel | µs | GFLOP/s | Share of the arithmetic limit |\n" + "|---" * 4 + "|")
    for name, form in forms.items():
        numbers = {n for n in form.inputs() if n == "tau" or n.startswith("cell_")}
        fields = {n: shock.initial[0].copy() for n in form.inputs() if n not in numbers}
        kernel = sweeps.kernel(form)
        seconds = best(lambda kernel=kernel, fields=fields: kernel(fields), 300)  # type: ignore[misc]
        rate = cells * operations_per_cell(form, numbers) / seconds
        print(f"| {name} | {1e6 * seconds:.0f} | {rate / 1e9:.1f} | {rate / arithmetic:.0%} |")

    pulse = problem.first_guess().values
    shock.gradient(pulse)
    seconds = best(lambda: shock.hessian_action(pulse, pulse, rough=True), 3)
    # The tangent reads two vectors a step and writes two; the second adjoint reads five.
    moved = 9 * 8 * sweeps.operators.size * shock.steps / seconds
    print(
        f"\nA rough Hessian action moves {moved / 1e9:.1f} GB/s: {moved / traffic:.0%} of the limit"
    )


if __name__ == "__main__":
    main()
