"""C for forms on a uniform grid of Q1 cells, with 3 × 3 Gauss points taken axis by axis.

On a cell with points at ξ, η ∈ {-g, 0, g}, four times a field is A + ξB + ηC + ξηD, where A to
D are sums and differences of its corners. Working with those, and with the like moments of the
integrand, moves a third of the work from the processor's multipliers to its idle adders.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np
import sympy

from defib.arrays import Floats
from defib.forms import Form
from defib.kernels.compiler import read_source
from defib.kernels.generator import FormCode, weight_form
from defib.kernels.operators import Generated

_GAUSS = float(np.sqrt(0.6))
_G = f"(real){_GAUSS!r}"
_STEPS = (f" - {_G}*{{}}", "", f" + {_G}*{{}}")
#: By corner, the signs of A, B, C and D.
_SIGNS = np.array([[1, x, y, x * y] for y in (-1, 1) for x in (-1, 1)])
_QUARTER = sympy.Rational(1, 4)


def form_element(area: float, stiffness: Floats) -> Floats:
    """The factors on an integrand's four moments, then the cell's stiffness between A to D."""
    factors = area / 4 * (5 / 18) ** 2 * np.array([1, _GAUSS, _GAUSS, _GAUSS**2])
    return np.append(factors, _SIGNS.T @ stiffness @ _SIGNS / 4)


def matrix_element(area: float, constant: Floats) -> Floats:
    """The factor on a weight's moments, then the cell's constant matrix."""
    return np.append(area / 81, constant)


def _pieces(code: FormCode, real: str, cell: Sequence[str]) -> dict[str, str]:
    macro = "ROWS" if real == "double" else "CONVERTED_ROWS"
    rows = "\n".join(f"{macro}({field}, {k})" for k, field in enumerate(code.cell_fields))
    return {"macros": read_source("grid_rows.h"), "rows": rows, "cell": "\n".join(cell)}


def _moments(code: FormCode, macro: str, count: int) -> list[str]:
    """Define `NAME_J_K`: each integrand's moment J across rows and K along them, by `macro`."""
    lines = [f"MODES({field})" for field in code.cell_fields]
    for i, along in enumerate(_STEPS):
        for f in code.interpolated:
            base, rise = f"A_{f}" + along.format(f"B_{f}"), f"C_{f}" + along.format(f"D_{f}")
            lines.append(f"const real base{i}_{f} = {base}, rise{i}_{f} = {rise};")
        for j, across in enumerate(_STEPS):
            targets = [f"{name}_at{i}{j}" for name in code.names]
            value = f"base{i}_{{0}}" + across.format(f"rise{i}_{{0}}")
            lines.append(f"real {', '.join(targets)}; {code.integrands(targets, value)}")
        for name in code.names:
            lines.append(
                f"{macro}({name}_line{i}, {', '.join(f'{name}_at{i}{j}' for j in range(3))})"
            )
    for name, j in product(code.names, range(count)):
        lines.append(f"{macro}({name}_{j}, {', '.join(f'{name}_line{i}_{j}' for i in range(3))})")
    return lines


@cache
def form_code(form: Form, numbers: tuple[str, ...], real: str) -> Generated:
    code = FormCode(form, numbers, real, field_scale=_QUARTER)
    cell = _moments(code, "LOAD_MOMENTS", 2)
    buffers = []
    for k, name in enumerate(code.names):
        buffers.append(f"real *{name}0 = scratch + {6 * k}*stride, *{name}1 = {name}0 + stride;")
        buffers.append(f"real *{name}2 = {name}0 + this*stride, *{name}3 = {name}2 + stride;")
        buffers.append(f"const real *{name}_below = {name}0 + last*stride;")
        modes = [f"factors[{m}]*{name}_{m // 2}_{m % 2}" for m in range(4)]
        if name in code.fluxes:
            b, c, d = fluxes = [f"{name}_flux{mode}" for mode in "BCD"]
            for mode, flux in zip("BCD", fluxes, strict=True):
                cell.append(f"real {flux}; {code.flux(name, flux, mode + '_{0}')}")
            # With uniform conductivity on a rectangle, the other entries are zero.
            modes[1] += f" + stiffness[5]*{b} + stiffness[6]*{c}"
            modes[2] += f" + stiffness[9]*{b} + stiffness[10]*{c}"
            modes[3] += f" + stiffness[15]*{d}"
        cell.append(f"STORE_CORNERS({name}, {', '.join(modes)})")
    integral = "{0}0[i] + {0}1[i - 1] + {0}_below[i] + {0}_below[stride + i - 1]"
    source = code.source(
        "grid_form.c",
        4,
        **_pieces(code, real, cell),
        integrals=str(len(code.names)),
        buffers="\n".join(buffers),
        results=code.results("low + i", integral),
    )
    return source, code.fields


@cache
def matrix_code(weight: sympy.Expr, numbers: tuple[str, ...]) -> Generated:
    code = FormCode(weight_form(weight), numbers, "float", field_scale=_QUARTER)
    cell = _moments(code, "MATRIX_MOMENTS", 3)
    for j, k in combinations_with_replacement(range(4), 2):
        moment = f"weight_{j // 2 + k // 2}_{j % 2 + k % 2}"
        cell.append(f"e{j}{k}[i] = constant[{4 * j + k}] + factor*{moment};")
    return code.source("grid_matrix.c", 5, **_pieces(code, "float", cell)), code.fields
