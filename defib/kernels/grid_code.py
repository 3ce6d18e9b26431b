"""C for forms on a uniform grid of Q1 cells. Interpolation and testing go axis by axis."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy

from defib.base.forms import Form
from defib.kernels.compiler import read_source
from defib.kernels.generator import FormCode, real_type, weight_form
from defib.kernels.grid_rules import Point, Rule, Splitter
from defib.kernels.printer import Hoister

#: The node that each plane of the stencil couples to, along and across rows.
_NEIGHBOURS = [(0, 0), (1, 0), (-1, 1), (0, 1), (1, 1)]
#: The pairs of corners that a cell couples, each with its row of `weights` and the cells it is in.
_LINKS = {(0, 1): (2, 2), (0, 2): (1, 2), (0, 3): (0, 1), (1, 2): (0, 1)}
_SCALE, _FACTOR = sympy.symbols("point_scale point_factor")

#: A factor, and C for a value.
Term = tuple[float, str]
#: Terms to be summed, by the row of the C's `weights` that multiplies them.
Weighted = defaultdict[int, list[Term]]
#: By test function along and across rows. Function k has the upper basis function k times.
Moments = defaultdict[tuple[int, int], Weighted]


class GridCode(NamedTuple):
    source: str
    fields: list[str]
    #: The length of the array that each thread works in.
    scratch: int


def block_and_reach(columns: int) -> tuple[int, int]:
    """The nodes in a block, and room for more than a row. Many widths share them, and their C."""
    width = 2 ** max((columns - 16).bit_length(), 6)
    return 8 * width, width + 16


class _Cell:
    """The statements for one cell."""

    def __init__(self, code: FormCode) -> None:
        self._code = code
        self._splitter = Splitter(code.fields)
        self._lines: list[str] = []
        self._defined: dict[str, str] = {}
        self._carried: list[str] = []
        self._rows = 0

    def moments(self, integrand: sympy.Expr, tests: int) -> Moments:
        moments: Moments = defaultdict(lambda: defaultdict(list))
        for rule, piece in self._splitter.split(integrand, tests).items():
            for along, values in self._at_points(piece, rule, tests):
                lines: defaultdict[tuple[int, bool], list[Term]] = defaultdict(list)
                for across, value in zip(rule, values, strict=True):
                    for k, factor in _test_functions(across, tests):
                        lines[k, across.is_shared].append((factor, value))
                for (k, shared), terms in lines.items():
                    for j, factor in _test_functions(along, tests):
                        kind = along.is_shared + 2 * shared
                        moments[j, k][kind].append((factor, self._sum(terms)))
        return moments

    def add_diffusion(self, moments: Moments, flux: sympy.Expr) -> None:
        """From differences, so that a constant has no flux even in single precision."""
        flux = self._splitter.merged(flux)
        for field in self._splitter.fields_in(flux):
            factor = self._evaluate(self._code.hoist(flux.diff(field)), {})
            corners = self._corners(field)
            for (j, k), (kind, cells) in _LINKS.items():
                term = f"{cells}*element[{4 * j + k}]*{factor}*({corners[k]} - {corners[j]})"
                moments[j % 2, j // 2][kind].append((1.0, term))
                moments[k % 2, k // 2][kind].append((-1.0, term))

    def at_nodes(self, corners: dict[int, Weighted]) -> str:
        """C for the sum at each node of what its cells add to these corners."""

        def line(first: int) -> list[str]:
            parts = [self._weighted(corners[first])] if first in corners else []
            if first + 1 in corners:
                self._carried.append(name := f"before{len(self._carried)}")
                parts.append(f"one_back(&{name}, {self._weighted(corners[first + 1])})")
            return parts

        parts = line(0)
        if upper := line(2):
            parts.append(f"FROM_BELOW({self._rows}, {' + '.join(upper)})")
            self._rows += 1
        return self._sum((1.0, part) for part in parts)

    def finish(self, block: int, reach: int, results: int, stores: str) -> GridCode:
        fields, rows = self._code.fields, range(self._rows)
        inputs = [f"INPUT({name}, {k})" for k, name in enumerate(fields, len(rows))]
        outputs = [f"(out{k}, {len(rows) + len(fields) + k})" for k in range(results)]
        prefetches = [f"PREFETCH(f_{field})" for field in fields]
        spare = len(rows) + len(fields) + results
        scratch = (spare + 1) * (block + reach)
        source = self._code.source(
            "grid_blocks.c",
            6,
            scratch=str(scratch),
            spare=str(spare),
            block=str(block),
            reach=str(reach),
            vectors=read_source("grid_vectors.h"),
            start=" ".join(
                [f"vector {v} = {{0}};" for v in self._carried] + [f"CLEAR({k})" for k in rows]
            ),
            open=" ".join(inputs + [f"OUTPUT{output}" for output in outputs]),
            cell="\n".join([*prefetches, *self._lines, stores]),
            close=" ".join(
                [f"SLIDE({k})" for k in rows] + [f"FINISH{output}" for output in outputs]
            ),
        )
        return GridCode(source, fields, scratch)

    def _weighted(self, terms: Weighted) -> str:
        products = [f"AT(weights + {k}*short_plane + i)*{self._sum(t)}" for k, t in terms.items()]
        return " + ".join(products) or "(vector){0}"

    def _at_points(
        self, integrand: sympy.Expr, rule: Rule, tests: int
    ) -> Iterator[tuple[Point, list[str]]]:
        """The weighted integrand at each line of points. Their scales go into its constants."""
        fields = self._splitter.fields_in(integrand)
        general = Hoister({*self._code.numbers, _SCALE.name, _FACTOR.name})
        nested = general(_FACTOR * integrand.xreplace({f: _SCALE * f for f in fields}))

        @cache
        def scaled(scale: float, weight: float) -> sympy.Expr:
            values = {_SCALE: sympy.Float(scale), _FACTOR: sympy.Float(weight * scale**tests)}
            constants = {
                k: self._code.hoist(c.xreplace(values)) for c, k in general.hoisted.items()
            }
            return nested.xreplace(constants)

        def at(x: Point, y: Point) -> str:
            values = {}
            for field in fields:
                corners = self._corners(field)
                rows = (self._sum(zip(x.basis, corners[k : k + 2], strict=True)) for k in (0, 2))
                values[field.name] = self._sum(zip(y.basis, rows, strict=True))
            return self._evaluate(scaled(x.scale * y.scale, x.weight * y.weight), values)

        return ((along, [at(along, across) for across in rule]) for along in rule)

    def _corners(self, field: sympy.Symbol) -> list[str]:
        terms = sympy.Add.make_args(self._splitter.sums.get(field, field))
        offsets = ("0", "1", "columns", "columns + 1")
        return [self._sum((1.0, f"AT(in_{term} + i + {at})") for term in terms) for at in offsets]

    def _sum(self, terms: Iterable[Term]) -> str:
        """Terms without a factor go first, so that each other one is a fused multiply-add."""
        ordered = sorted((term for term in terms if term[0]), key=lambda term: term[0] != 1)
        if len(ordered) == 1 and ordered[0][0] == 1 and ordered[0][1].isidentifier():
            return ordered[0][1]
        signs = {1.0: "", -1.0: "-"}
        text = " + ".join(signs.get(f, f"(real){f!r}*") + name for f, name in ordered)
        if text not in self._defined:
            self._defined[text] = f"sum{len(self._lines)}"
            self._lines.append(f"const __auto_type {self._defined[text]} = {text};")
        return self._defined[text]

    def _evaluate(self, expression: sympy.Expr, values: dict[str, str]) -> str:
        name, kind = f"value{len(self._lines)}", "vector" if values else "real"
        self._lines.append(f"{kind} {name}; {self._code.statements({name: expression}, values)}")
        return name


def _test_functions(point: Point, tests: int) -> list[tuple[int, float]]:
    lower, upper = point.basis
    values = [(k, lower ** (tests - k) * upper**k) for k in range(tests + 1)]
    return [(k, value) for k, value in values if value]


@cache
def form_code(
    form: Form, numbers: tuple[str, ...], single: frozenset[str], block: int, reach: int
) -> GridCode:
    code = FormCode(form, numbers, real_type(single), single)
    cell, integrals = _Cell(code), []
    for integral in form.integrals:
        moments = cell.moments(integral.integrand, 1)
        if integral.flux != 0:
            cell.add_diffusion(moments, integral.flux)
        integrals.append(cell.at_nodes({j: moments[j % 2, j // 2] for j in range(4)}))
    stores = code.results(integrals, "AT(to_out{0} + i)", "AT(in_{0} + i)")
    return cell.finish(block, reach, len(form.results), stores)


@cache
def matrix_code(weight: sympy.Expr, numbers: tuple[str, ...], block: int, reach: int) -> GridCode:
    """A constant matrix plus a weighted mass matrix, as five planes of a nine-point stencil."""
    cell = _Cell(FormCode(weight_form(weight), numbers, "float"))
    moments = cell.moments(weight, 2)
    planes: list[dict[int, Weighted]] = [{} for _ in _NEIGHBOURS]
    for j, k in combinations_with_replacement(range(4), 2):
        terms = moments[j % 2 + k % 2, j // 2 + k // 2].copy()
        terms[0] = [(1.0, f"element[{4 * j + k}]"), *terms[0]]
        planes[_NEIGHBOURS.index((k % 2 - j % 2, k // 2 - j // 2))][j] = terms
    stores = [
        f"AT(stencil + {p}*to_plane + i) = {cell.at_nodes(corners)};"
        for p, corners in enumerate(planes)
    ]
    return cell.finish(block, reach, 0, "\n".join(stores))
