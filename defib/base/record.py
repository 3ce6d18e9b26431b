"""A result in memory, as its folder would hold it, and what every result can do with that."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from defib.base.errors import InputError

#: Exit statuses beside those of the errors.
NOT_DEFIBRILLATED = 4
INTERRUPTED = 130


@dataclass(eq=False)
class Record:
    job: str
    status: str
    summary: dict[str, Any]
    #: By file name: columns for .csv, arrays for .npz, `Fields` for .xdmf, anything for .json.
    files: dict[str, Any] = field(default_factory=dict)
    counts: Mapping[str, Any] = field(default_factory=dict)
    timings: Mapping[str, float] = field(default_factory=dict)
    exit_status: int = 0
    seed: int | None = None
    #: Where it is not the job's name.
    command: str | None = None


class Reportable(ABC):
    """A result that saves, plots and converts itself."""

    @abstractmethod
    def _record(self) -> Record: ...

    @property
    def summary(self) -> dict[str, Any]:
        """The result's figures by name, as `summary.json` would hold them."""
        from defib.base.encoding import jsonable

        record = self._record()
        return jsonable({"status": record.status, **record.summary})

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write a result folder, with `report.html` and files for ParaView. Returns its path.

        A folder that holds an earlier result is refused, unless `overwrite` is set.
        """
        from defib.jobs.folder import save

        return save(self._record(), folder, overwrite)

    def plot(self, name: str | None = None) -> Any:
        """One of the report's figures, by default its first, as a Matplotlib figure.

        `name` is that of its file, such as "snapshots"; a wrong one lists the others. A notebook
        shows the figure. In a script, call its `savefig`, or `matplotlib.pyplot.show()`.
        """
        from defib.figures.redraw import plot

        return plot(self._record(), name)

    def to_pyvista(self, time: float | None = None) -> Any:
        """The mesh and its fields as a `pyvista.UnstructuredGrid`, at `time` ms or at the end."""
        fields = self._record().files.get("fields.xdmf")
        if fields is None:
            raise InputError("this result has no fields on a mesh")
        return fields.to_pyvista(time)

    def __repr__(self) -> str:
        shown = [
            f"{key}={value:.6g}" if isinstance(value, float) else f"{key}={value!r}"
            for key, value in self.summary.items()
            if not isinstance(value, dict | list | None)
        ]
        return f"{type(self).__name__}({', '.join(shown[:8])})"


def record_of(result: Reportable) -> Record:
    return result._record()


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}


@contextmanager
def timed(timings: dict[str, float], stage: str) -> Iterator[None]:
    """Add the block's wall time to `timings`."""
    started = time.perf_counter()
    try:
        yield
    finally:
        timings[stage] = timings.get(stage, 0.0) + time.perf_counter() - started
