"""`defib inspect`: tell what kind of file this is, and what defib sees in it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from defib.base.errors import InputError, suggestion


@dataclass(frozen=True)
class FileKind:
    #: Whether a file is of this kind.
    holds: Callable[[Path], bool]
    #: "module:function", which takes the path and the `choices` that were given.
    describe: str
    choices: tuple[str, ...] = ()


def _holds_cell(path: Path) -> bool:
    from defib.cells import MODEL_NAMES
    from defib.cells.files.read import SUFFIXES

    return path.suffix.lower() in SUFFIXES or (str(path) in MODEL_NAMES and not path.exists())


def _holds_mesh(path: Path) -> bool:
    from defib.geometry.read import is_mesh_file
    from defib.signals import formats

    format = formats.identify(path)
    return is_mesh_file(path) and (format is formats.TEXT or formats.is_container(format))


def _holds_ecg(path: Path) -> bool:
    from defib.signals.kinds import holds_ecg

    return holds_ecg(path)


def _holds_recording(path: Path) -> bool:
    from defib.signals.kinds import holds_signals

    return holds_signals(path)


_OF_A_MODEL_FILE = ("potential", "stimulus", "potential_unit", "time_unit")

#: A file is of the first kind that holds it and that takes the choices given.
KINDS = {
    "cell": FileKind(_holds_cell, "defib.cells.describe:describe_cell", _OF_A_MODEL_FILE),
    "mesh": FileKind(_holds_mesh, "defib.geometry.describe:describe_mesh"),
    "ecg": FileKind(_holds_ecg, "defib.signals.describe:describe_ecg", ("rate", "variable")),
    "recording": FileKind(
        _holds_recording,
        "defib.signals.describe:describe_recording",
        ("rate", "column", "variable", "sweep"),
    ),
}


def inspect(
    file: str | Path,
    *,
    kind: str | None = None,
    rate: float | None = None,
    column: str | int | None = None,
    variable: str | None = None,
    sweep: int | None = None,
    potential: str | None = None,
    stimulus: str | None = None,
    potential_unit: str | None = None,
    time_unit: str | None = None,
) -> dict[str, Any]:
    """What defib sees in a file, as a mapping whose "kind" says how the file was read.

    Args:
        file: A mesh, a recording of action potentials, an ECG, a cell model's file, or the name
            of a built-in cell model.
        kind: "mesh", "recording", "ecg" or "cell". By default the file's content tells.
        rate: The sampling rate in Hz. It replaces the file's own time.
        column: One of a recording's signals, by name or by position from 1.
        variable: A MATLAB or NPZ variable, or a workbook's sheet.
        sweep: One of a recording's sweeps, from 1.
        potential, stimulus, potential_unit, time_unit: As in `CellModel.from_cellml`.

    Example:
        `defib.inspect("patient.edf")["cycle_length_ms"]`
    """
    path = Path(file)
    choices = {"rate": rate, "column": column, "variable": variable, "sweep": sweep}
    choices |= zip(_OF_A_MODEL_FILE, (potential, stimulus, potential_unit, time_unit), strict=True)
    choices = {flag: value for flag, value in choices.items() if value is not None}
    if rate is not None and not 0 < rate < float("inf"):
        raise InputError(f"--rate should be a positive number of Hz, not {rate}")
    kind = kind or _kind_of(path, set(choices))
    if kind not in KINDS:
        raise InputError(f"unknown kind of file '{kind}'; {suggestion(kind, KINDS)}")
    if choices.keys() & _OF_A_MODEL_FILE and not (kind == "cell" and path.is_file()):
        raise InputError(
            f"{path}: the potential, the stimulus and their units are for a model file"
        )
    for flag in sorted(choices.keys() - KINDS[kind].choices):
        raise InputError(f"{path}: --{flag} is for a recording, and this is read as: {kind}")
    module, function = KINDS[kind].describe.split(":")
    return {"kind": kind, **getattr(import_module(module), function)(path, **choices)}


def _kind_of(path: Path, choices: set[str]) -> str:
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a mesh or a recording")
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: is a problem file; try `defib check`")
    suited_first = sorted(KINDS, key=lambda name: not choices <= set(KINDS[name].choices))
    # The reader of meshes has advice on the other files that belong to a mesh.
    unknown = "recording" if "rate" in choices else "mesh"
    return next((name for name in suited_first if KINDS[name].holds(path)), unknown)
