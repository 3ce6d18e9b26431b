"""The problems that come with defib, and copying one to start from."""

import glob
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from defib.base.errors import InputError, suggestion
from defib.base.files import atomic_path

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package in a wheel, and beside it in a checkout.
PROBLEMS = (
    _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
) / "problems"

# Formats whose data go on in other files of the same stem.
_COMPANIONS = ({".xdmf", ".h5"}, {".node", ".ele"}, {".pts", ".elem", ".lon"}, {".hea", ".dat"})


def shipped_problems() -> dict[str, str]:
    """Each problem's name, and the first comment line of its file."""
    found = {}
    for path in sorted(PROBLEMS.glob("*.toml"), key=lambda path: path.stem):
        lines = path.read_text(encoding="utf-8").splitlines()
        found[path.stem] = next((line.lstrip("# ") for line in lines if line.startswith("#")), "")
    return found


def init(name: str, folder: str | Path = ".") -> Path:
    """Copy a shipped problem and the files it needs into `folder`. Returns the problem's path."""
    name, folder = name.removesuffix(".toml"), Path(folder)
    if name not in (names := list(shipped_problems())):
        raise InputError(f"no shipped problem is called {name!r}; {suggestion(name, names)}")
    text = (PROBLEMS / f"{name}.toml").read_text(encoding="utf-8")
    contents = {}
    for typed in _named_files(tomllib.loads(text)):
        inside = typed.removeprefix("../")
        text = text.replace(f'"{typed}"', f'"{inside}"')
        for source in _with_companions(PROBLEMS / typed):
            contents[(folder / inside).with_name(source.name)] = source.read_bytes()
    problem = folder / f"{name}.toml"
    contents[problem] = text.encode()
    for path, content in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists and differs; move it, or name another folder")
    for path, content in contents.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path.parent}: cannot be made a folder: {error.strerror}") from None
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
    return problem


def _named_files(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _named_files(item)
    elif isinstance(value, str) and os.path.isfile(PROBLEMS / value):
        yield value


def _with_companions(path: Path) -> list[Path]:
    family = next((suffixes for suffixes in _COMPANIONS if path.suffix in suffixes), {path.suffix})
    siblings = path.parent.glob(f"{glob.escape(path.stem)}.*")
    return [path, *(file for file in siblings if file.suffix in family and file.stem == path.stem)]
