"""Reading the heart of an estimate back from its result folder."""

import json
import math
from pathlib import Path
from typing import Any

from defib.base.arguments import checked
from defib.base.errors import InputError, warn
from defib.base.files import read_text
from defib.figures.stored import read_summary
from defib.figures.xdmf import read_fields
from defib.heart.conduction import Monodomain
from defib.heart.heart import Heart
from defib.inference.estimated_heart import HEART_FORMAT, EstimatedHeart, StoredHeart
from defib.inference.global_unknowns import GlobalUnknowns
from defib.jobs.estimate.schema import HeartTable
from defib.jobs.problem_file import MAX_BYTES, read_toml


@checked
def read_estimate(folder: str | Path) -> EstimatedHeart:
    """The heart that an estimate found, with samples of its scar.

    Args:
        folder: The estimate's result folder, or the `heart.json` in it.

    >>> defib.read_estimate("results/infarct-estimate").heart
    """
    estimate = read_stored_heart(Path(folder))
    if estimate.message:
        warn(f"{folder}: {estimate.message}")
    return estimate


def read_stored_heart(path: Path) -> StoredHeart:
    if not path.exists():
        raise InputError(f"{path}: no such folder; name the result of `defib estimate`")
    if path.is_file() and path.suffix != ".json":
        raise InputError(f"{path}: is a file; name the result folder of `defib estimate`")
    file = path / "heart.json" if path.is_dir() else path
    try:
        return _from_heart_files(file) if file.exists() else _from_problem(path)
    except InputError:
        raise
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        raise InputError(f"{path}: is damaged, or not the heart of an estimate") from None


def _from_heart_files(path: Path) -> StoredHeart:
    about = json.loads(read_text(path, MAX_BYTES))
    if about["format_version"] != HEART_FORMAT:
        raise InputError(f"{path}: written by a newer defib (format {about['format_version']})")
    cell, fields = about["cell"], read_fields(path.with_suffix(".xdmf"))

    def filled(numbers: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
        return {name: arrays[name] if x is None else x for name, x in numbers.items()}

    conduction = Monodomain(**filled(about["diffusivity"], fields.cell_fields))
    heart = Heart(fields.mesh, cell, conduction, filled(about["parameters"], fields.node_fields))
    samples = [fields.node_fields[f"a_sample_{k + 1:02}"] for k in range(about["samples"])]
    return StoredHeart(heart, str(about["message"]), samples)


def _from_problem(folder: Path) -> StoredHeart:
    """Folders of the first release hold no heart, but all that it is made of."""
    summary = read_summary(folder)
    if (command := summary.get("command", summary["job"])) != "estimate":
        raise InputError(f"{folder}: is a result of `defib {command}`, not of `defib estimate`")
    if not (folder / "problem.toml").exists():
        raise InputError(f"{folder}: its heart.json is missing")
    fields = read_fields(folder / "fields.xdmf")
    table = read_toml(folder / "problem.toml")["estimate"].get("heart", {})
    names = "velocity", "across", "duration"
    fitted = GlobalUnknowns(**{n: math.log(summary.get(f"{n}_factor", 1.0)) for n in names})
    heart = fitted.real_heart(HeartTable.model_validate(table).build(fields.mesh))
    scarred = heart.replace(parameters={"a": fields.node_fields["a"]})
    return StoredHeart(scarred, summary.get("message") or "", ())
