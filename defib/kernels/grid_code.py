"""C for forms on a uniform grid of Q1 cells, with 3 × 3 Gauss points taken axis by axis."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np
import sympy

from defib.forms import Form
from defib.kernels.compiler import read_source
from defib.kernels.generator import FormCode, weight_form, weighted_sum
from defib.kernels.operators import Generated

_POINTS = (0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])).tolist()
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
_BASIS = np.array([[1 - x for x in _POINTS], _POINTS])


def _rows(fields: Sequence[str], real: str) -> str:
    macro = "ROWS" if real == "double" else "CONVERTED_ROWS"
    return "\n".join(f"{macro}({field}, {k})" for k, field in enumerate(fields))


def _corners(field: str) -> list[str]:
    return [f"{row}_{field}[{column}]" for row in ("low", "high") for column in ("i", "i + 1")]


def _integrals(code: FormCode, tests: Sequence[np.ndarray]) -> list[str]:
    """Define `NAME_J_K`: each integrand's mean against test J across rows and K along them."""
    lines = []
    for f in code.interpolated:
        c0, c1, c2, c3 = _corners(f)
        lines.append(f"const real o_{f} = {c0}, x_{f} = {c1} - o_{f}, y_{f} = {c2} - o_{f};")
        lines.append(f"const real xy_{f} = {c3} - {c2} - x_{f};")
    for i, x in enumerate(_POINTS):
        for f in code.interpolated:
            lines.append(f"const real base{i}_{f} = o_{f} + (real){x!r}*x_{f};")
            lines.append(f"const real rise{i}_{f} = y_{f} + (real){x!r}*xy_{f};")
        for j, y in enumerate(_POINTS):
            targets = [f"{name}_at{i}{j}" for name in code.names]
            lines.append(f"real {', '.join(targets)};")
            lines.append(code.integrands(targets, f"base{i}_{{0}} + (real){y!r}*rise{i}_{{0}}"))
        for name, (j, test) in product(code.names, enumerate(tests)):
            line = weighted_sum(_WEIGHTS * test, [f"{name}_at{i}{k}" for k in range(3)])
            lines.append(f"const real {name}_line{i}{j} = {line};")
    for name, j, (k, test) in product(code.names, range(len(tests)), enumerate(tests)):
        mean = weighted_sum(_WEIGHTS * test, [f"{name}_line{i}{j}" for i in range(3)])
        lines.append(f"const real {name}_{j}_{k} = {mean};")
    return lines


@cache
def form_code(form: Form, numbers: tuple[str, ...], real: str) -> Generated:
    code = FormCode(form, numbers, real)
    cell = _integrals(code, list(_BASIS))
    buffers = []
    for k, name in enumerate(code.names):
        buffers.append(f"real *{name}0 = scratch + {6 * k}*stride, *{name}1 = {name}0 + stride;")
        buffers.append(f"real *{name}2 = {name}0 + this*stride, *{name}3 = {name}2 + stride;")
        buffers.append(f"const real *{name}_below = {name}0 + last*stride;")
        if name in code.fluxes:
            for corner, value in enumerate(_corners("{0}")):
                target = f"{name}_g{corner}"
                cell.append(f"real {target}; {code.flux(name, target, value)}")
        for corner in range(4):
            terms = [f"area*{name}_{corner // 2}_{corner % 2}"]
            if name in code.fluxes:
                # The rows of a stiffness matrix sum to zero; differences keep that exact.
                terms += [
                    f"stiffness[{4 * corner + j}]*({name}_g{j} - {name}_g0)" for j in (1, 2, 3)
                ]
            cell.append(f"{name}{corner}[i] = {' + '.join(terms)};")
    integral = "{0}0[i] + {0}1[i - 1] + {0}_below[i] + {0}_below[stride + i - 1]"
    source = code.source(
        "grid_form.c",
        4,
        integrals=str(len(code.names)),
        macros=read_source("grid_rows.h"),
        rows=_rows(code.cell_fields, real),
        buffers="\n".join(buffers),
        cell="\n".join(cell),
        results=code.results("low + i", integral),
    )
    return source, code.fields


@cache
def matrix_code(weight: sympy.Expr, numbers: tuple[str, ...]) -> Generated:
    code = FormCode(weight_form(weight), numbers, "float")
    cell = _integrals(code, [_BASIS[0] ** 2, _BASIS[0] * _BASIS[1], _BASIS[1] ** 2])
    for j, k in combinations_with_replacement(range(4), 2):
        mean = f"weight_{j // 2 + k // 2}_{j % 2 + k % 2}"
        cell.append(f"e{j}{k}[i] = constant[{4 * j + k}] + area*{mean};")
    pieces = {
        "macros": read_source("grid_rows.h"),
        "rows": _rows(code.cell_fields, "float"),
        "cell": "\n".join(cell),
    }
    return code.source("grid_matrix.c", 5, **pieces), code.fields
