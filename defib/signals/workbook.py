"""A sheet of an Excel workbook as tab-separated text, so that it is read like any other table."""

import datetime
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from defib.base.errors import InputError, suggestion, warn
from defib.signals.spelling import is_number
from defib.signals.text import MAX_TEXT_BYTES, check_file

_MOST_CELLS = 20_000_000

_Rows = list[tuple[Any, ...]]


def sheet_text(path: Path, sheet: str | None, decimal: str | None) -> str:
    """The named sheet, or the first visible one with numbers. Line n is the sheet's row n."""
    check_file(path, MAX_TEXT_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            sheets = _sheets(path, sheet, computed=True)
            filled = [name for name, rows in sheets.items() if _has_numbers(rows)]
            name = next(iter(filled or sheets))
            if any(None in row for row in sheets[name]):
                _refuse_formulas(path, sheets[name], _sheets(path, name, computed=False)[name])
    except InputError:
        raise
    except Exception as error:  # openpyxl raises almost anything on a damaged file
        raise InputError(f"{path}: not a readable Excel workbook: {error}") from None
    if len(filled) > 1:
        warn(f"{path}: only the sheet '{name}' is read, and not {', '.join(filled[1:])}")
    return "\n".join("\t".join(_cell(value, decimal) for value in row) for row in sheets[name])


def _sheets(path: Path, wanted: str | None, *, computed: bool) -> dict[str, _Rows]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
            raise InputError(f"{path}: the workbook is too large; save the table as CSV")
    with (
        path.open("rb") as stream,  # given a name, openpyxl would judge by the suffix
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=computed)) as book,
    ):
        if wanted is not None and wanted not in book.sheetnames:
            raise InputError(f"{path}: no sheet '{wanted}'; {suggestion(wanted, book.sheetnames)}")
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheets: dict[str, _Rows] = {}
        cells = 0
        for sheet in visible if wanted is None else [book[wanted]]:
            sheet.reset_dimensions()  # some programs state them wrongly, which would cut rows off
            sheets[sheet.title] = []
            for row in sheet.iter_rows(values_only=True):
                if (cells := cells + len(row) + 1) > _MOST_CELLS:
                    raise InputError(f"{path}: more than {_MOST_CELLS:,} cells; save it as CSV")
                sheets[sheet.title].append(tuple(row))
        return sheets


def _has_numbers(rows: _Rows) -> bool:
    return any(is_number(_cell(value, None).strip()) for row in rows for value in row)


def _refuse_formulas(path: Path, values: _Rows, written: _Rows) -> None:
    """A script can write formulas without their results, which then look like empty cells."""
    formulas = [
        (number, value)
        for number, (row, sources) in enumerate(zip(values, written, strict=False), 1)
        for value, source in zip(row, sources, strict=False)
        if source != value
    ]
    if formulas and all(value is None for _, value in formulas):
        raise InputError(
            f"{path}, row {formulas[0][0]}: a formula has no stored result; open the workbook in "
            "a spreadsheet program and save it"
        )


def _cell(value: Any, decimal: str | None) -> str:
    if isinstance(value, float):
        text = repr(value)
        if text[-4:-3] == "." and "e" not in text:
            text += "0"  # so that 1.234 cannot be taken for a thousand
        return text.replace(".", decimal or ".")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).replace('"', "").split())
