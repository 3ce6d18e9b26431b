"""What figures are drawn from and drawn into: a result folder, or a result in memory."""

import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from defib.base.encoding import jsonable
from defib.base.errors import InputError
from defib.base.record import Record
from defib.figures import style
from defib.figures.stored import Summary, Table, read_summary, read_table
from defib.figures.xdmf import read_fields
from defib.geometry.series import Fields


class Report(ABC):
    """A result's content by file name."""

    summary: Summary

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def table(self, name: str) -> Table: ...

    @abstractmethod
    def arrays(self, name: str) -> dict[str, Any]: ...

    @abstractmethod
    def fields_in(self, name: str) -> Fields: ...

    @cached_property
    def fields(self) -> Fields:
        return self.fields_in("fields.xdmf")

    @abstractmethod
    def figure(
        self, name: str, width: float = 7.0, height: float = 4.0
    ) -> AbstractContextManager[Figure]:
        """An empty figure of that size in inches, which is kept when the block ends."""

    def path(self, name: str) -> Path | None:
        """Where to write a file that is no figure; None if there is no folder."""
        return None

    def optional_table(self, name: str) -> Table:
        """As `table`, but empty where there is none or it has no rows."""
        table = self.table(name) if self.has(name) else {}
        return table if all(len(column) for column in table.values()) else {}


class FolderReport(Report):
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.summary = read_summary(folder)

    def has(self, name: str) -> bool:
        return (self._folder / name).is_file()

    def path(self, name: str) -> Path:
        return self._folder / name

    def table(self, name: str) -> Table:
        return read_table(self._folder / name)

    def arrays(self, name: str) -> dict[str, Any]:
        try:
            with np.load(self._folder / name, allow_pickle=False) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{self._folder / name}: missing or damaged") from None

    def fields_in(self, name: str) -> Fields:
        return read_fields(self._folder / name, by_frame=True)

    def figure(
        self, name: str, width: float = 7.0, height: float = 4.0
    ) -> AbstractContextManager[Figure]:
        return style.figure(self._folder / name, width, height)


class MemoryReport(Report):
    """Its figures belong to pyplot, so that notebooks and `pyplot.show` find them."""

    def __init__(self, record: Record) -> None:
        self._files = record.files
        names = {"job": record.job, "command": record.command or record.job}
        self.summary = jsonable({**names, "status": record.status, **record.summary})
        self.figures: dict[str, Figure] = {}

    def has(self, name: str) -> bool:
        return name in self._files

    def table(self, name: str) -> Table:
        return {heading: _column(list(cells)) for heading, cells in self._files[name].items()}

    def arrays(self, name: str) -> dict[str, Any]:
        return {key: np.asarray(array) for key, array in self._files[name].items()}

    def fields_in(self, name: str) -> Fields:
        return self._files[name]

    @contextmanager
    def figure(self, name: str, width: float = 7.0, height: float = 4.0) -> Iterator[Figure]:
        from matplotlib import pyplot

        with style.style():
            self.figures[name] = pyplot.figure(figsize=(width, height), layout="constrained")
            yield self.figures[name]


def _column(cells: list[Any]) -> Any:
    if any(isinstance(cell, str) and cell for cell in cells):
        return np.array(["" if cell is None else str(cell) for cell in cells])
    return np.array([np.nan if cell in (None, "") else cell for cell in cells], float)
