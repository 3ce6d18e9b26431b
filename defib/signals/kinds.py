"""Tell an ECG from a recording of action potentials, in formats that may hold either."""

import re
import warnings
from pathlib import Path

from defib.base.errors import InputError
from defib.signals import formats
from defib.signals.array_files import ARRAY_FORMATS, read_arrays
from defib.signals.channels import read_channels
from defib.signals.ecg_names import TWELVE_LEADS, canonical, is_standard
from defib.signals.ecg_sheets import LABEL_NAMES
from defib.signals.table import read_table
from defib.signals.timing import split_table
from defib.signals.units import split_unit

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
_FIRST_LINES = 500


def holds_signals(path: Path) -> bool:
    """Whether the file is in a format of signals, readable or not, or is a table with headings."""
    format = formats.identify(path)
    if format is not formats.TEXT:
        return not formats.is_container(format) or _has_table_suffix(path)
    try:
        return _has_table_suffix(path) or any(read_table(path, most_lines=_FIRST_LINES).names)
    except InputError:
        return False


def _has_table_suffix(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_TABLE_SUFFIXES)


def holds_ecg(path: Path) -> bool:
    """Whether the format is for ECGs, or the signals are named like leads, or are twelve."""
    format = formats.identify(path)
    if format in (formats.WFDB, formats.DICOM, formats.MUSE):
        return True
    if format is formats.TEXT and not holds_signals(path):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):  # the reader proper gives them
            names, unnamed = _survey(path, format)
    except InputError:
        return False
    leads = [name for name in (split_unit(n, "potential")[0] for n in names) if is_standard(name)]
    # I is also a current, and V1 and V2 two cells.
    surely = any(canonical(name) not in ("I", "V1", "V2", "V3", "V4") for name in leads)
    said = any(re.match(r"(?i)(ecg|ekg|lead)", name) for name in names)
    return surely or said or len(TWELVE_LEADS) in unnamed


def _survey(path: Path, format: formats.Format) -> tuple[list[str], list[int]]:
    """Whatever could name a signal, and how many signals there could be without a name."""
    if format is formats.EDF:
        return [channel.name for channel in read_channels(path, format)], []
    if format in ARRAY_FORMATS:
        arrays = read_arrays(path)
        matrices = {k: a for k, a in arrays.items() if a.dtype.kind == "f" and a.size > 20}
        names = arrays.take_text(LABEL_NAMES, None) + [key.rpartition(".")[2] for key in matrices]
        return names, [min(a.shape) for a in matrices.values() if a.ndim == 2]
    table = read_table(path, most_lines=_FIRST_LINES)
    labels = [] if table.is_numeric(0) else table.labels(0)
    if any(table.names):
        return table.names[:300] + labels, []
    table = table.transposed() if len(table) < 20 < len(table.names) else table
    return labels, [len(table.names), len(split_table(table)[1])]
