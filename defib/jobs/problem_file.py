"""Problem files: TOML, checked against a schema made of sections."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
import tomli_w
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from defib.base.arguments import Held
from defib.base.errors import InputError
from defib.base.files import read_text, write_text
from defib.jobs.overrides import Overrides as Overrides
from defib.jobs.overrides import apply_overrides, plain
from defib.jobs.problem_errors import explain, misplaced_boolean, validate_table

FORMAT_VERSION = 1
MAX_BYTES = 4 * 2**20


class Section(BaseModel):
    """A table of a problem file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    #: Lines of TOML to offer when the table, or one of their keys, is missing.
    example: ClassVar[str] = ""
    #: Groups of keys of which at least one must be given.
    one_of: ClassVar[tuple[tuple[str, ...], ...]] = ()

    @model_validator(mode="wrap")
    @classmethod
    def _find_every_fault(cls, table: Any, handler: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict) or cls.model_config.get("extra") != "forbid":
            return handler(table)
        needs = (info.context or {}).get("needs", {}).get(cls, ())
        return validate_table(cls, table, handler, [*cls.one_of, *((key,) for key in needs)])


def _held_array(given: Any) -> Any:
    try:
        return Held(np.array(given, float)) if isinstance(given, list) else given
    except (TypeError, ValueError, OverflowError):
        return given


#: An array from Python, where a file could be named. Overrides turn arrays into lists.
HeldArray = Annotated[Held, BeforeValidator(_held_array)]


def _beside_problem(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    folder = (info.context or {}).get("folder", Path.cwd())
    typed = folder / os.path.expanduser(path)
    if not os.path.exists(typed):
        typed = Path(str(typed).replace("\\", "/"))
    return Path(os.path.realpath(typed))


#: A path as typed in the problem file, relative to that file; absolute once read.
FilePath = Annotated[Path, AfterValidator(_beside_problem)]

#: A problem file's path, or a mapping with its keys.
Problem = str | Path | Mapping[str, Any]


def problem_path(problem: Problem) -> Path:
    """A mapping counts as a file called `problem` in the working folder."""
    if not isinstance(problem, str | os.PathLike | Mapping):
        raise InputError(f"problem: should be a path or a mapping, not {type(problem).__name__}")
    return Path("problem" if isinstance(problem, Mapping) else problem)


Schema = TypeVar("Schema", bound=BaseModel)


def read_problem(
    problem: Problem, schema: type[Schema], overrides: Overrides = None, needs: Sequence[str] = ()
) -> Schema:
    """The checked settings, with `overrides` in place. `needs` names tables that a job requires."""
    path, table = problem_path(problem), read_toml(problem, overrides)
    context = {"folder": path.absolute().parent, "needs": {schema: needs}}
    try:
        settings = schema.model_validate(table, context=context)
    except ValidationError as error:
        faults = explain(error, table, schema)
        raise InputError("\n".join(f"{path}: {fault}" for fault in faults)) from None
    if key := misplaced_boolean(table, settings.model_dump(by_alias=True, warnings=False)):
        raise InputError(f"{path}: {key}: should be a number, not true or false")
    return settings


def job_of(problem: Problem, overrides: Overrides = None) -> Literal["pulse", "fit", "estimate"]:
    table = read_toml(problem, overrides)
    if "fit" in table:
        return "fit"
    return "estimate" if "estimate" in table else "pulse"


def read_toml(problem: Problem, overrides: Overrides = None) -> dict[str, Any]:
    """A problem as nested dictionaries, not yet checked."""
    path = problem_path(problem)
    table = plain(problem) if isinstance(problem, Mapping) else _read_file(path)
    if not table:
        raise InputError(f"{path}: holds no settings; `defib init` lists problems to start from")
    apply_overrides(table, {} if overrides is None else overrides)
    version = table.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version: this defib reads version {FORMAT_VERSION}, not {version!r}"
        )
    return table


def _read_file(path: Path) -> dict[str, Any]:
    """An ECG's own file, or the folder of its estimate, stands for the problem that names it."""
    if os.path.isfile(path / "beat.npz"):
        return {"estimate": {"result": str(path.absolute())}}
    if path.suffix.lower() != ".toml" and _is_recording(path):
        return {"estimate": {"recording": {"file": path.name}}}
    text = read_text(path, MAX_BYTES)
    try:
        return _parse(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_quote_line(text, error)}") from None


def _is_recording(path: Path) -> bool:
    from defib.signals import formats

    tabled = path.suffix.lower() in (".csv", ".tsv")
    format = formats.identify(path)
    return tabled or not (
        format is formats.TEXT or formats.is_container(format) or path.suffix == ".json"
    )


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text copied from a web page or a PDF often has no-break spaces.
        return tomllib.loads(text.replace("\u00a0", " "))


def _quote_line(text: str, error: ValueError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()[:100]
    hints = {
        "[“”‘’]": "use straight quotes",
        "[−–]": "use a plain minus sign",
        r'".*\\': "write paths with / or in single quotes",
        r"=\s*-?\d+,\d+\s*(#|$)": "use a decimal point",
        r"[=\[,]\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
        r"=\s*(True|False)\b": "write true and false in lower case",
        r"=\s*[A-Za-z]": "put text in quotes",
    }
    hint = next((f" ({hint})" for sign, hint in hints.items() if re.search(sign, line)), "")
    return f": {line!r}{hint}"


def holds_objects(settings: BaseModel) -> bool:
    return any(isinstance(leaf, Held) for leaf in leaves(settings.model_dump(warnings=False)))


def leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def write_problem(path: Path, settings: BaseModel) -> None:
    """Write every setting, defaults included, as a problem file that runs from where it lies."""
    table = settings.model_dump(by_alias=True, warnings=False)
    table = {"format_version": FORMAT_VERSION, **_as_toml(table, path.resolve().parent, "input")}
    write_text(path, tomli_w.dumps(table))


def _as_toml(value: Any, folder: Path, key: str) -> Any:
    if isinstance(value, Mapping):
        given = {str(name): item for name, item in value.items() if item is not None}
        return {name: _as_toml(item, folder, f"{key}-{name}") for name, item in given.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(item, folder, f"{key}-{k}") for k, item in enumerate(value)]
    if isinstance(value, Held):
        from defib.jobs.held import write_held

        return write_held(value.value, folder, re.sub(r"\W+", "-", key.removesuffix("-file")))
    if isinstance(value, Path):
        # Relative within one project, so that it can be moved as a whole.
        related = value.is_absolute() and value.parts[:2] == folder.parts[:2]
        return os.path.relpath(value, folder) if related else str(value)
    return value
