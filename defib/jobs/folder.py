"""The folder that a job writes its result to."""

import itertools
import platform
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from defib.base.checkpoint import CheckpointStore
from defib.base.encoding import csv_text, json_text, jsonable, write_npz
from defib.base.errors import InputError
from defib.base.files import MANIFEST, own_files, write_text
from defib.base.parallel import world
from defib.base.record import Record, timed
from defib.base.version import VERSION
from defib.figures.stored import FORMAT_VERSION, read_summary
from defib.jobs.problem_file import Problem, leaves, problem_path, write_problem
from defib.jobs.result import Result

# Looked for before a run starts, so that it cannot fail on them at its end.
_USUAL_FILES = {
    *("summary.json", "problem.toml", "history.csv", "report.html", "checkpoint.npz"),
    *("fields.xdmf", "fields.h5", "pulse.csv", "fit.csv", "excitability.csv"),
}
_LIBRARIES = ("numpy", "scipy", "numba", "sympy", "dolfinx", "petsc4py", "mpi4py", "nlopt", "cmaes")


class ResultFolder:
    """Only the root rank writes. `open` and `finish` must be called by every rank."""

    def __init__(
        self, path: Path, settings: BaseModel | None, job: str, command: str, resume: bool
    ) -> None:
        self.path = path
        self.is_root = world().is_root
        self._settings = settings
        self._names = {"job": job, "command": command}
        self._resume = resume
        self._started = time.perf_counter()
        self._timings: dict[str, float] = {}

    @classmethod
    def open(
        cls,
        problem: Problem,
        settings: BaseModel | None,
        job: str,
        *,
        command: str | None = None,
        out: str | Path | None = None,
        resume: bool = False,
        overwrite: bool = False,
        inputs: Iterable[str | Path | None] = (),
    ) -> "ResultFolder":
        """Make the folder ready. `inputs` are files that the job reads besides the problem's."""
        if resume and overwrite:
            raise InputError("--resume keeps an earlier result and --overwrite drops it; give one")
        command = command or job

        def prepare() -> Path:
            default = Path("results", f"{problem_path(problem).stem}-{command}")
            stated = None if settings is None else settings.model_dump(warnings=False)
            needed = [leaf for leaf in leaves(stated) if isinstance(leaf, Path)]
            needed += map(Path, filter(None, inputs))
            try:
                path = _choose(default, resume, overwrite) if out is None else Path(out)
                _make_ready(path, command, resume, overwrite, needed)
            except OSError as error:
                raise InputError(
                    f"{out or default}: cannot be used as the result folder: {error.strerror}"
                ) from None
            # A resumed run keeps the earlier problem until its checkpoint has been accepted.
            if settings is not None and not (path / "problem.toml").exists():
                write_problem(path / "problem.toml", settings)
            return path.absolute()

        return cls(world().from_root(prepare), settings, job, command, resume)

    def checkpoint(
        self, fingerprint: Mapping[str, Any], name: str = "checkpoint"
    ) -> CheckpointStore:
        """The store of a job whose answer depends on all that is in `fingerprint`."""
        physics = {"command": self._names["command"], **fingerprint}
        return CheckpointStore(self.path / f"{name}.npz", physics, self._resume)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Add the block's wall time to the summary's timings."""
        with timed(self._timings, stage):
            yield

    def write(self, record: Record) -> Result:
        """Write the record's files, its summary and its report. Every rank must call it."""
        for name, content in record.files.items() if self.is_root else ():
            write_file(self.path / name, content)
        self._timings |= record.timings
        summary = self.finish(record.status, record.summary, seed=record.seed, counts=record.counts)
        return Result(self.path, summary, record.exit_status)

    def finish(
        self,
        status: str,
        values: Mapping[str, Any],
        *,
        seed: int | None = None,
        counts: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Write `summary.json`, then the figures and `report.html`. Returns the summary."""

        def write() -> dict[str, Any]:
            from defib.figures.redraw import report

            timings = {**self._timings, "total": time.perf_counter() - self._started}
            summary = {
                "format_version": FORMAT_VERSION,
                **self._names,
                "status": status,
                **values,
                "seed": seed,
                "ranks": world().size,
                "counts": counts or {},
                "timings": {stage: round(seconds, 3) for stage, seconds in timings.items()},
                "versions": _versions(),
            }
            if self._settings is not None:
                write_problem(self.path / "problem.toml", self._settings)
            write_text(self.path / "summary.json", json_text(summary))
            report(self.path)
            return jsonable(summary)

        return world().from_root(write)


def save(record: Record, folder: str | Path, overwrite: bool) -> Path:
    """Write the result of a problem that was stated as objects, so that it has no problem file."""
    try:
        opened = ResultFolder.open(
            folder, None, record.job, command=record.command, out=folder, overwrite=overwrite
        )
    except InputError as error:
        message = str(error).replace("--resume to go on with it, ", "").replace("--out", "folder")
        raise InputError(message.replace("--overwrite", "overwrite=True")) from None
    return opened.write(record).folder


def write_file(path: Path, content: Any) -> None:
    if path.suffix == ".xdmf":
        from defib.figures.xdmf import write_fields

        write_fields(path, **vars(content))
    elif path.suffix == ".npz":
        write_npz(path, content)
    else:
        write_text(path, csv_text(content) if path.suffix == ".csv" else json_text(content))


def _choose(default: Path, resume: bool, overwrite: bool) -> Path:
    """`default`, numbered if it is taken. To resume, the newest folder of that name."""
    if overwrite:
        return default
    if resume and default.parent.is_dir():
        earlier = [
            folder
            for folder in default.parent.iterdir()
            if default.name in (folder.name, folder.name.rstrip("0123456789").removesuffix("-"))
            and (folder / MANIFEST).is_file()
        ]
        if earlier:
            return max(earlier, key=lambda folder: (len(folder.name), folder.name))
    default.parent.mkdir(exist_ok=True)
    for number in itertools.count(1):
        path = default if number == 1 else default.with_name(f"{default.name}-{number}")
        try:
            path.mkdir()
        except FileExistsError:
            continue
        break
    return path


def _make_ready(
    path: Path, command: str, resume: bool, overwrite: bool, needed: list[Path]
) -> None:
    path.mkdir(parents=True, exist_ok=True)
    present = {entry.name for entry in path.iterdir() if not entry.name.startswith(".")}
    ours = own_files(path) & present
    others = present - ours - {MANIFEST}
    if not (resume or overwrite):
        # A folder with only the problem in it is that of a run that failed at its start.
        if ours - {"problem.toml"}:
            raise InputError(
                f"{path} holds an earlier result; add --resume to go on with it, "
                "--overwrite to replace it, or choose another --out"
            )
        if others:
            raise InputError(
                f"{path} holds files that defib did not write, such as {min(others)}; "
                "choose another --out, or add --overwrite to write beside them"
            )
    if in_the_way := others & _USUAL_FILES:
        raise InputError(
            f"{path / min(in_the_way)} was not written by defib, which will not replace it; "
            "move it or choose another --out"
        )
    if resume and "summary.json" in ours:
        earlier = read_summary(path).get("command")
        if earlier != command:
            raise InputError(f"cannot resume {path} with {command}: it is a result of {earlier}")
    if not resume:
        _remove_own(path, ours, needed)
    (path / MANIFEST).touch()
    for partial in path.glob(".partial-*"):
        partial.unlink()


def _remove_own(path: Path, ours: set[str], needed: list[Path]) -> None:
    for file in (Path(file).resolve() for file in needed):
        if file.parent == path.resolve() and file.name in ours:
            raise InputError(f"{file} is an input of this run; choose another --out to keep it")
    for name in ours:
        (path / name).unlink()
    (path / MANIFEST).write_bytes(b"")


def _versions() -> dict[str, str]:
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    libraries = {name: str(version) for name, version in loaded.items() if version}
    return {"defib": VERSION, "python": platform.python_version(), **libraries}
