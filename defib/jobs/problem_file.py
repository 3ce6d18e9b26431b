"""Problem files: TOML, checked against a schema made of sections."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import tomli_w
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from defib.base.errors import InputError
from defib.base.files import read_text, write_text
from defib.jobs.overrides import Overrides, apply_overrides
from defib.jobs.problem_errors import UnknownKeys, explain, misplaced_boolean

__all__ = ["FilePath", "Overrides", "Section", "job_of", "read_problem", "write_problem"]

FORMAT_VERSION = 1
MAX_BYTES = 4 * 2**20


class Section(BaseModel):
    """A table of a problem file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict) and cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            allowed = {*known, *cls.model_fields}
            if unknown := [str(key) for key in table if key not in allowed]:
                raise UnknownKeys(unknown, known)
        return table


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


def read_problem(path: str | Path, schema: type[Schema], overrides: Overrides = None) -> Schema:
    """The checked settings of a problem file, with `overrides` in place of its own values."""
    path = Path(path)
    table = read_toml(path, overrides)
    try:
        settings = schema.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, table, schema)}") from None
    if key := misplaced_boolean(table, settings.model_dump(by_alias=True, warnings=False)):
        raise InputError(f"{path}: {key}: should be a number, not true or false")
    return settings


def job_of(path: str | Path, overrides: Overrides = None) -> Literal["pulse", "fit", "estimate"]:
    table = read_toml(Path(path), overrides)
    if "fit" in table:
        return "fit"
    return "estimate" if "estimate" in table else "pulse"


def read_toml(path: Path, overrides: Overrides = None) -> dict[str, Any]:
    """A problem file as nested dictionaries, not yet checked."""
    text = read_text(path, MAX_BYTES)
    try:
        table = _parse(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_quote_line(text, error)}") from None
    if not table:
        raise InputError(f"{path}: holds no settings; `defib init` lists problems to start from")
    apply_overrides(table, overrides or {})
    version = table.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version: this defib reads version {FORMAT_VERSION}, not {version!r}"
        )
    return table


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


def write_problem(path: Path, settings: BaseModel) -> None:
    """Write every setting, defaults included, as a problem file that runs from where it lies."""
    table = settings.model_dump(by_alias=True, warnings=False)
    table = {"format_version": FORMAT_VERSION, **_as_toml(table, path.resolve().parent)}
    write_text(path, tomli_w.dumps(table))


def _as_toml(value: Any, folder: Path) -> Any:
    if isinstance(value, Mapping):
        return {str(k): _as_toml(item, folder) for k, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_as_toml(item, folder) for item in value]
    if isinstance(value, Path):
        # Relative within one project, so that it can be moved as a whole.
        related = value.is_absolute() and value.parts[:2] == folder.parts[:2]
        return os.path.relpath(value, folder) if related else str(value)
    return value
