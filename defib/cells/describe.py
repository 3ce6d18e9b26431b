"""What `defib inspect` says of a cell model."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from defib.base.errors import warn
from defib.cells.built_in import MODEL_NAMES
from defib.cells.files.read import read_model
from defib.cells.model import CellModel


def describe_cell(path: Path, **reading: str) -> dict[str, Any]:
    """Of a file or a built-in model's name. `reading` has the further arguments of `read_model`."""
    built_in = str(path) in MODEL_NAMES and not path.exists()
    model, facts = (CellModel.named(str(path)), {}) if built_in else read_model(path, **reading)
    beat = model.measure()
    if beat.spontaneous:
        warn(f"the {model.name} model fires without a stimulus")
    elif not beat.excitable:
        warn(f"the {model.name} model fires no beat: its potential only follows the stimulus")
    elif model.pacing not in (None, beat.stimulus):
        warn(f"the {model.name} model's own stimulus does not fire it; twice the threshold is used")
    mv = "_mv" if model.potential_unit == "mV" else ""
    units = facts.get("units") or [model.potential_unit, *[""] * (len(model.states) - 1)]
    pulse = asdict(beat.stimulus)
    return {
        "kind": "cell",
        "name": model.name,
        "states": len(model.states),
        "potential": facts.get("potential", model.states[0]),
        f"rest{mv}": beat.rest,
        f"peak{mv}": beat.peak,
        "apd50_ms": beat.apd50,
        "apd90_ms": beat.apd90,
        f"upstroke{mv}_per_ms": beat.upstroke_slope,
        f"threshold{mv}_per_ms": beat.threshold,
        "stimulus": {
            "variable": facts.get("stimulus"),
            f"amplitude{mv}_per_ms": pulse.pop("amplitude"),
            **{f"{key}_ms": value for key, value in pulse.items()},
        },
        "gates": list(model.gate_forms()),
        "initial_states": {
            name: _entry(value, unit)
            for name, value, unit in zip(model.states, model.rest, units, strict=True)
        },
        "constants": {
            name: _entry(constant.default, constant.unit, constant.meaning)
            for name, constant in model.parameters.items()
        },
    }


def _entry(value: float, unit: str, meaning: str = "") -> str:
    return f"{value:.10g} {unit}".rstrip() + (f"  ({meaning})" if meaning else "")
