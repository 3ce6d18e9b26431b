"""The checkpoint: every evaluation so far, in order.

A method is a function of its seed and of the costs that it is told. Replaying those costs
therefore rebuilds its state, a library's too, and nothing needs to be pickled.
"""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import DefibError, InputError, warn
from defib.base.files import atomic_path
from defib.optimize.outcome import Evaluation

_FORMAT_VERSION = 1
_SECONDS_BETWEEN_SAVES = 3.0
#: Saving takes at most about this share of the run.
_SAVING_SHARE = 0.02


class EvaluationLog:
    def __init__(self, path: Path, identity: dict[str, Any], lanes: int) -> None:
        """Load `path` if it exists. `identity` is all that must not change on a resume."""
        self._path = path
        self._identity = json.loads(json.dumps(identity))
        #: Those of the first run, so that a default population survives a change of machine.
        self.lanes = lanes
        self._points: list[bytes] = []
        self._outcomes: list[Evaluation] = []
        self._seconds: list[float] = []
        self._unsaved = False
        self._next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES
        if path.exists():
            self._load()

    def __len__(self) -> int:
        return len(self._outcomes)

    def replay(self, first: int, points: Floats) -> tuple[list[Evaluation], float]:
        """Stored outcomes of the leading `points`, from evaluation `first` on, and their time."""
        last = min(first + len(points), len(self))
        for index in range(first, last):
            if self._points[index] != points[index - first].tobytes():
                warn(
                    f"{self._path}: the search leaves the stored one after {index} of "
                    f"{len(self)} evaluations (another budget, machine or library version), "
                    "and goes on from there"
                )
                del self._points[index:], self._outcomes[index:], self._seconds[index:]
                last = index
                break
        return self._outcomes[first:last], self._seconds[last - 1] if last > first else 0.0

    def append(self, points: Floats, outcomes: list[Evaluation], seconds: float) -> None:
        self._points.extend(point.tobytes() for point in points)
        self._seconds.extend([seconds] * len(outcomes))
        self._outcomes.extend(outcomes)  # last, as it sets the length that an interrupt saves
        self._unsaved = True
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        if not self._unsaved:
            return
        began = time.monotonic()
        count = len(self)
        residuals = [np.empty(0) if o.residuals is None else o.residuals for o in self._outcomes]
        header = {
            "format_version": _FORMAT_VERSION,
            "identity": self._identity,
            "lanes": self.lanes,
            "failures": {index: o.failure for index, o in enumerate(self._outcomes) if o.failure},
        }
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(self._path) as partial, partial.open("wb") as file:
                np.savez(
                    file,
                    header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
                    points=np.frombuffer(b"".join(self._points[:count])).reshape(count, -1),
                    scores=np.array([outcome.score for outcome in self._outcomes]),
                    seconds=np.array(self._seconds[:count]),
                    residuals=np.concatenate(residuals),
                    residual_ends=np.cumsum([len(row) for row in residuals]),
                )
            self._unsaved = False
        except (DefibError, OSError) as error:  # a full disk should not cost the search as well
            warn(f"the search goes on without a new checkpoint: {error}")
        now = time.monotonic()
        self._next_save = now + max(_SECONDS_BETWEEN_SAVES, (now - began) / _SAVING_SHARE)

    def _load(self) -> None:
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                header = json.loads(stored["header"].tobytes())
                if header["format_version"] != _FORMAT_VERSION:
                    raise ValueError(f"format version {header['format_version']}")
                identity, self.lanes = dict(header["identity"]), int(header["lanes"])
                residuals = np.split(stored["residuals"], stored["residual_ends"][:-1])
                columns = (stored["points"], stored["scores"], stored["seconds"], residuals)
                for index, (point, score, seconds, row) in enumerate(zip(*columns, strict=True)):
                    cause = header["failures"].get(str(index), "")
                    self._points.append(point.tobytes())
                    self._outcomes.append(
                        Evaluation(float(score), row if row.size else None, cause)
                    )
                    self._seconds.append(float(seconds))
        except Exception as error:  # a damaged archive raises errors of a dozen kinds
            raise InputError(
                f"{self._path}: not a readable checkpoint of an optimiser ({error}); "
                "remove it to start afresh"
            ) from error
        changed = [key for key, value in self._identity.items() if identity.get(key) != value]
        if changed:
            raise InputError(
                f"{self._path}: cannot resume, because the checkpoint differs in: "
                + ", ".join(changed)
            )
