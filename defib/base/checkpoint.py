"""A job's state on disk, and the refusal to resume it with other physics."""

import hashlib
import json
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from defib.base.arguments import Held
from defib.base.encoding import write_npz
from defib.base.errors import InputError, warn
from defib.base.parallel import world

FORMAT_VERSION = 1
_HEADER = "__header__"

Saved = tuple[dict[str, Any], dict[str, Any]]


class CheckpointStore:
    """One NPZ file: a JSON header with the state and the fingerprint, and named arrays."""

    def __init__(self, path: Path, fingerprint: Mapping[str, Any], resume: bool) -> None:
        self.path = path
        self._fingerprint = _flatten(fingerprint) if world().is_root else {}
        self._resume = resume

    def save(self, state: Mapping[str, Any], arrays: Mapping[str, Any] | None = None) -> None:
        """Replace the checkpoint. Only the root rank writes, and no rank waits for another."""
        if not world().is_root:
            return
        header = {"format_version": FORMAT_VERSION, "physics": self._fingerprint, "state": state}
        text = json.dumps(header, default=lambda array: array.tolist())
        write_npz(self.path, {_HEADER: np.frombuffer(text.encode(), np.uint8), **(arrays or {})})

    def load(self) -> Saved | None:
        """The saved state and arrays when resuming, else None. Every rank must call it."""
        return world().from_root(self._read) if self._resume else None

    def _read(self) -> Saved | None:
        if not self.path.exists():
            warn(f"{self.path} does not exist, so the run starts from the beginning")
            return None
        try:
            with self.path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop(_HEADER).tobytes())
            version, physics, state = (header[k] for k in ("format_version", "physics", "state"))
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(
                f"{self.path}: damaged, or not a checkpoint of defib; start again with --overwrite"
            ) from None
        if version != FORMAT_VERSION:
            raise InputError(f"{self.path}: written by a newer defib (format {version})")
        self._refuse_changes(physics)
        return state, arrays

    def _refuse_changes(self, saved: dict[str, Any]) -> None:
        now = self._fingerprint
        changes = [
            f"{key} was {saved.get(key, 'unset')} and is now {now.get(key, 'unset')}"
            for key in {**saved, **now}
            if json.dumps(saved.get(key)) != json.dumps(now.get(key))
            and saved.get(key) != now.get(key)
        ]
        if changes:
            more = f"; and {len(changes) - 4} more" if len(changes) > 4 else ""
            raise InputError(
                f"cannot resume {self.path.parent}, as the problem changed: "
                f"{'; '.join(changes[:4])}{more}. Undo that, or start again without --resume"
            )


def store_at(
    checkpoint: "CheckpointStore | str | Path | None", fingerprint: Callable[[], Mapping[str, Any]]
) -> CheckpointStore | None:
    """For the `checkpoint` argument of a `solve`. A file that exists is resumed."""
    if checkpoint is None or isinstance(checkpoint, CheckpointStore):
        return checkpoint
    path = Path(checkpoint)
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"checkpoint: {path} should be a file in a folder that exists")
    return CheckpointStore(path, fingerprint(), world().from_root(path.exists))


def _flatten(value: Any, key: str = "") -> dict[str, Any]:
    """Single values by dotted key. Arrays and files stand in by a hash of their content."""
    if isinstance(value, Held):
        value = value.value if isinstance(value.value, np.ndarray) else repr(value)
    if isinstance(value, BaseModel):
        value = value.model_dump(by_alias=True, warnings=False)
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        parts = (_flatten(item, f"{key}.{name}".lstrip(".")) for name, item in value.items())
        return {name: item for part in parts for name, item in part.items()}
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
        return {key: f"an array {value.shape} with hash {digest[:12]}"}
    if isinstance(value, Path):
        if not value.is_file():
            return {key: value.name}
        with value.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        return {key: f"a file with hash {digest[:12]}"}
    return {} if value is None else {key: value.item() if isinstance(value, np.generic) else value}
