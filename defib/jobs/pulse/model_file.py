"""Cell models by name, or from the user's own file: CellML, Myokit or Python."""

import runpy
import traceback
from collections.abc import Mapping
from pathlib import Path

from defib.base.arguments import Held
from defib.base.errors import InputError, blame
from defib.cells import MODELS, CellModel
from defib.heart.heart import named_cell
from defib.jobs.cell_section import READING_KEYS, CellSection


def cell_model(
    table: str,
    model: str | Held | None,
    path: Path | None,
    cell: CellSection | None,
    parameters: Mapping[str, object],
) -> CellModel:
    """The model that the keys `model`, `model_file`, `cell` and `parameters` of a table describe.

    Only a file whose name ends in .py is run as Python.
    """
    cell = cell or CellSection()
    reading = cell.model_dump(include=READING_KEYS, exclude_none=True)
    is_python = path is not None and path.suffix.lower() == ".py"
    if reading and (path is None or is_python):
        with blame(f"{table}.cell.{min(reading)}"):
            raise InputError("is for a CellML or Myokit file")
    with blame(f"{table}.model_file" if path else f"{table}.model"):
        if path is not None:
            found = _python_model(path) if is_python else CellModel.from_cellml(path, **reading)
        else:
            found = model.of(CellModel) if isinstance(model, Held) else named_cell(str(model))
    with blame(f"{table}.cell"):
        return cell.prepare(found, parameters)


def _python_model(path: Path) -> CellModel:
    """The one model that the file defines, tried once on symbols as the solvers will use it."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        names = runpy.run_path(str(path))
        own = {m for m in names.values() if isinstance(m, CellModel)} - set(MODELS.values())
        for model in own:
            if model.two_variable:
                _try_on_symbols(model)
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        hint = (
            "; use arithmetic and defib.cells.functions only"
            if isinstance(error, TypeError)
            else ""
        )
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{place}: {kind}{error}{hint}") from None
    if len(own) != 1:
        raise InputError(f"{path}: must define one defib.CellModel, but defines {len(own)}")
    return own.pop()


def _try_on_symbols(model: CellModel) -> None:
    import sympy

    constants = {name: sympy.Symbol(name) for name in model.parameters}
    terms = model.equations(sympy.Symbol("V"), sympy.Symbol("W"), constants)
    for name, term in zip(("current", "recovery"), terms, strict=True):
        if not isinstance(term, sympy.Expr | int | float):
            raise InputError(f"{name} must return one value, but returns {type(term).__name__}")
        for part in sympy.sympify(term).atoms(sympy.Function, sympy.Min, sympy.Max):
            if isinstance(part, sympy.Piecewise):
                raise InputError(f"{name} has a switch; smooth it, or use CellModel.from_rates")
            if not isinstance(part, sympy.exp | sympy.log | sympy.tanh):
                raise TypeError(f"{name} uses {part.func.__name__}")
