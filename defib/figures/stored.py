"""Reading back the summary and the tables of a result folder."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.errors import InputError

FORMAT_VERSION = 1

Table = dict[str, NDArray[Any]]
Summary = dict[str, Any]


def read_summary(folder: Path) -> Summary:
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder}: not a finished result of defib, as it has no summary.json")
    try:
        summary = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(summary, dict) or not {"format_version", "job"} <= summary.keys():
        raise InputError(f"{path}: not written by defib")
    if summary["format_version"] != FORMAT_VERSION:
        raise InputError(f"{path}: written by a newer defib (format {summary['format_version']})")
    return summary


def read_table(path: Path) -> Table:
    """The columns of a CSV file that defib wrote: floats (NaN where empty), or else text."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            header, *rows = filter(None, csv.reader(stream))
        columns = list(zip(*rows, strict=True)) or [()] * len(header)
        pairs = zip(header, columns, strict=True)
        return {name.removeprefix("'"): _column(cells) for name, cells in pairs}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, csv.Error):
        raise InputError(f"{path}: not a table as defib writes them") from None


def _column(cells: tuple[str, ...]) -> NDArray[Any]:
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return np.array([cell.removeprefix("'") for cell in cells])
