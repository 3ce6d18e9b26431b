"""What every job returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Result:
    """A finished job: its folder, the content of `summary.json`, and the command's exit status."""

    folder: Path
    summary: dict[str, Any]
    exit_status: int
