"""Cell models by name, or from the user's own Python file."""

import runpy
import traceback
from pathlib import Path

from defib.base.errors import InputError
from defib.cells import MODELS, CellModel


def load_model(path: Path) -> CellModel:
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
            if not isinstance(part, sympy.exp | sympy.log | sympy.tanh):
                raise TypeError(f"{name} uses {part.func.__name__}")
