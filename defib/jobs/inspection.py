"""`defib inspect`: tell what kind of file this is, and what defib sees in it."""

from pathlib import Path
from typing import Any, Literal

from defib.base.errors import InputError
from defib.cells import MODEL_NAMES
from defib.cells.files.read import SUFFIXES

_Kind = Literal["mesh", "recording", "ecg", "cell"]
_RECORDING_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".asc", ".mat", ".npy", ".npz", ".abf"}


def inspect(
    file: str | Path,
    *,
    kind: _Kind | None = None,
    rate: float | None = None,
    column: str | int | None = None,
    variable: str | None = None,
    sweep: int | None = None,
    potential: str | None = None,
    stimulus: str | None = None,
    potential_unit: str | None = None,
    time_unit: str | None = None,
) -> dict[str, Any]:
    """What defib sees in a file: a mesh, a recording, an ECG or a cell model.

    `rate` (Hz), `column`, `variable` and `sweep` are for recordings that need them. The others are
    those of `CellModel.from_cellml`. `file` may also be the name of a built-in cell model.
    """
    path = Path(file)
    kind = kind or _kind_of(path, rate)
    choices = {"rate": rate, "column": column, "variable": variable, "sweep": sweep}
    for flag, value in choices.items():
        if value is not None and kind != "recording":
            raise InputError(f"{path}: --{flag} is for a recording, and this is read as: {kind}")
    reading = (potential, stimulus, potential_unit, time_unit)
    if any(value is not None for value in reading) and not (kind == "cell" and path.is_file()):
        raise InputError(
            f"{path}: the potential, the stimulus and their units are for a model file"
        )
    if kind == "cell":
        from defib.cells.describe import describe_cell

        return describe_cell(path, *reading)
    if rate is not None and not 0 < rate < float("inf"):
        raise InputError(f"--rate should be a positive number of Hz, not {rate}")
    if kind == "recording":
        from defib.signals.describe import describe_recording

        return describe_recording(path, **choices)
    if kind == "ecg":
        from defib.jobs.estimate import describe_ecg

        return describe_ecg(path)
    from defib.geometry.describe import describe_mesh

    return describe_mesh(path)


def _kind_of(path: Path, rate: float | None) -> _Kind:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a mesh or a recording")
    if suffix == ".toml":
        raise InputError(f"{path}: is a problem file; try `defib check`")
    if suffix in SUFFIXES or (str(path) in MODEL_NAMES and not path.exists()):
        return "cell"
    if suffix == ".hea" or (suffix in ("", ".dat", ".xyz") and path.with_suffix(".hea").is_file()):
        return "ecg"
    return "recording" if rate is not None or suffix in _RECORDING_SUFFIXES else "mesh"
