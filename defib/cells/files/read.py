"""Read a model file, or recall what it held: Myokit is loaded only for a file that is new."""

import hashlib
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from defib.base.errors import DefibError, InputError, SolverError, warn
from defib.cells.kept import kept
from defib.cells.model import CellModel, Parameter, PulseTrain, many_states
from defib.cells.term import from_rows, to_rows

SUFFIXES = (".cellml", ".mmt")
MILLISECONDS = {"ms": 1.0, "s": 1000.0}
MILLIVOLTS = {"mV": 1.0, "V": 1000.0, "": None}


def read_model(
    path: Path,
    potential: str | None = None,
    stimulus: str | None = None,
    potential_unit: str | None = None,
    time_unit: str | None = None,
) -> tuple[CellModel, dict[str, Any]]:
    """The model, and what was found in the file: its `potential`, `stimulus` and `units`."""
    for key, unit, known in (
        ("potential_unit", potential_unit, MILLIVOLTS),
        ("time_unit", time_unit, MILLISECONDS),
    ):
        if unit is not None and unit not in known:
            raise InputError(f"{key} must be {' or '.join(map(repr, known))}, not {unit!r}")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    choices = (potential, stimulus, potential_unit, time_unit)
    stored = kept(
        ["read", str(path.resolve()), path.stem, _content(path), choices],
        lambda: _convert(path, choices),
        lambda old: all(_content(Path(file)) == was for file, was in old["imports"].items()),
    )
    for caution in stored["cautions"]:
        warn(f"{path}: {caution}")
    model = CellModel(
        path.stem,
        many_states,
        many_states,
        {name: Parameter(*row) for name, row in stored["parameters"].items()},
        tuple(stored["rest"]),
        stored["peak"],
        stored["potential_unit"],
        valid_range=tuple(stored["valid_range"]),
        pacing=stored["pacing"] and PulseTrain(**stored["pacing"]),
        recorded=dict(zip(stored["states"], from_rows(stored["rates"]), strict=True)),
    )
    return model, stored["facts"]


def _content(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return ""  # reading it again says why


def _convert(path: Path, choices: tuple[Any, ...]) -> dict[str, Any]:
    try:
        from defib.cells.files.conversion import convert
        from defib.cells.files.parsing import parse
    except OSError as error:  # Myokit writes its settings when it is first imported
        raise DefibError(f"Myokit cannot start: {error}; set HOME to a writable folder") from None
    try:
        parsed = parse(path)
        model, facts = convert(parsed, path.stem, *choices)
    except (InputError, SolverError) as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except RecursionError:
        raise InputError(f"{path}: its equations or imports are nested too deeply") from None
    return {
        **{key: getattr(model, key) for key in ("states", "rest", "peak", "potential_unit")},
        "valid_range": model.valid_range,
        "pacing": model.pacing and asdict(model.pacing),
        "parameters": {name: astuple(constant) for name, constant in model.parameters.items()},
        "rates": to_rows(model.terms.values()),
        "facts": facts,
        "cautions": parsed.cautions,
        "imports": {str(file): _content(file) for file in parsed.imports},
    }
