"""The field that electrodes make in the muscle, before any cell has answered it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from defib.base.arguments import Positive, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, blame, named, warn
from defib.base.record import Record, Reportable, columns_of, timed
from defib.geometry.measures import cell_volumes, cells_to_nodes
from defib.geometry.series import Fields
from defib.heart.electrode import Electrode
from defib.heart.heart import Heart
from defib.heart.wiring import wire
from defib.simulation.delivery import conductor_fields, field_strength
from defib.simulation.sizes import MOST_FACTORED_ONCE

if TYPE_CHECKING:
    from defib.simulation.extracellular import Extracellular

Share = Annotated[float, Field(gt=0, lt=1)]

_TOLERANCE = 1e-7
#: A field this far below the strongest is the solver's error.
_NOISE = 1e-7
_SHARES = np.linspace(0, 1, 201)


@dataclass(frozen=True, eq=False, repr=False)
class StaticField(Reportable):
    """The result of `static_field`, at the strength that meets its criterion.

    Attributes:
        volts: Of each electrode against its return.
        currents: In mA.
        strength: The field's, in V/cm, in each of the heart's cells.

    >>> defib.static_field(heart, coil).plot("conductor")
    """

    volts: Floats
    currents: Floats
    strength: Floats
    _content: Record

    def _record(self) -> Record:
        return self._content


@checked
def static_field(
    heart: Heart,
    electrodes: Sequence[Electrode],
    *,
    values: Sequence[float] | None = None,
    strength: Positive = 5.0,
    share: Share = 0.95,
    capacitance: Positive = 110.0,
) -> StaticField:
    """The voltage and energy that bring a share of the muscle above a field strength.

    Muscle conducts with the sum of its two conductivities, and scar does not count as muscle.
    The summary also rates each of several electrodes alone, with the others disconnected.

    Args:
        heart: With a `Bidomain`. Its cell model plays no part.
        electrodes: Each driven by "current" or "voltage".
        values: Their mA or volts, which are scaled together; by default 1 each.
        strength: In V/cm.
        share: Of the muscle's volume.
        capacitance: In µF. The energy is what it stores at the greatest voltage.

    >>> defib.static_field(heart, coil).summary["energy_j"]
    """
    from defib.simulation.extracellular import Extracellular

    pattern, timings = check_field(heart, electrodes, values), dict[str, float]()
    with timed(timings, "solve"):
        outside = Extracellular(heart, electrodes, _TOLERANCE, MOST_FACTORED_ONCE)
    assert heart.bidomain is not None
    muscle = cell_volumes(heart.mesh) * (heart.bidomain.intracellular.along > 0)
    criterion = _Criterion(heart, outside, muscle, strength, share, capacitance)
    currents = outside.terminals(np.zeros(len(heart.mesh.points)), pattern)[0]
    if not math.isfinite(scale := criterion.scale(currents)):
        raise InputError(
            f"{named('electrodes')}: over {1 - share:.0%} of the muscle feels no field at any "
            "voltage; the current has no way through it"
        )
    currents = scale * currents
    names = [each.name or f"electrode {k}" for k, each in enumerate(electrodes, 1)]
    volts, field = 1e-3 * outside.resistances @ currents, criterion.field(currents)
    summary = criterion.scores(currents) | {"strength_v_per_cm": strength, "share": share}
    summary |= {"capacitance_uf": capacitance, "electrodes": names, "electrode_volts": volts}
    summary |= {"electrode_ma": currents, "mesh_unit": heart.mesh.unit}
    on_heart = {"field_v_per_cm": cells_to_nodes(heart.mesh, field)}
    potential = outside.driven(currents)
    on_heart["phi_e_mv"] = potential[outside.conductor.heart_nodes]
    files: dict[str, Any] = {
        "conductor.xdmf": conductor_fields(outside, potential),
        "fields.xdmf": Fields(heart.mesh, on_heart),
        "exposure.csv": {"share": _SHARES, "field_v_per_cm": criterion.exceeded(field, _SHARES)},
    }
    if len(electrodes) > 1:
        rows = {n: criterion.alone(k, n) for k, n in enumerate(names)}
        summary["alone"] = {
            n: {key: r[key] for key in ("volts", "energy_j")} for n, r in rows.items()
        }
        files["alone.csv"] = columns_of([{"electrode": n} | row for n, row in rows.items()])
    return StaticField(volts, currents, field, Record("field", "done", summary, files, {}, timings))


def check_field(
    heart: Heart, electrodes: Sequence[Electrode], values: Sequence[float] | None
) -> Floats:
    """The electrodes' values."""
    if not electrodes:
        raise InputError(f"{named('electrodes')}: a field needs at least one")
    for k, each in enumerate(electrodes):
        with blame(f"electrodes.{k}.drive"):
            if not each.unit:
                raise InputError('only "current" and "voltage" make a field')
    wire(heart, electrodes)
    with blame("values"):
        if values is None and len({each.drive for each in electrodes}) > 1:
            raise InputError("give the mA or volts of each electrode, as their drives differ")
        if values is not None and (len(values) != len(electrodes) or not any(values)):
            raise InputError(f"give one for each of {len(electrodes)} electrodes, not all zero")
    return np.ones(len(electrodes)) if values is None else np.array(values, float)


@dataclass(frozen=True, eq=False)
class _Criterion:
    heart: Heart
    outside: "Extracellular"
    #: Its volume in each cell.
    muscle: Floats
    strength: float
    share: float
    capacitance: float

    def field(self, currents: Floats) -> Floats:
        potential = self.outside.driven(currents)[self.outside.conductor.heart_nodes]
        return field_strength(self.heart.mesh, potential)

    def exceeded(self, field: Floats, shares: Any) -> Any:
        """The strength that each share of the muscle reaches."""
        order = np.flatnonzero(self.muscle)
        order = order[np.argsort(-field[order])]
        volumes = self.muscle[order] / self.muscle.sum()
        return np.interp(shares, np.cumsum(volumes) - volumes / 2, field[order])

    def scale(self, currents: Floats) -> float:
        weak, strong = self.exceeded(self.field(currents), [self.share, 0.0])
        return self.strength / weak if weak > _NOISE * strong else math.inf

    def scores(self, currents: Floats) -> dict[str, Any]:
        volts = 1e-3 * self.outside.resistances @ currents
        peak, watts = float(np.abs(volts).max()), 1e-3 * float(volts @ currents)
        median, high = self.exceeded(self.field(currents), [0.5, 0.01])
        return {
            "volts": peak,
            "energy_j": 0.5e-6 * self.capacitance * peak**2,
            "power_w": watts,
            "resistance_ohm": peak**2 / watts,
            "median_v_per_cm": float(median),
            "top_percent_v_per_cm": float(high),
        }

    def alone(self, k: int, name: str) -> dict[str, Any]:
        currents = np.eye(len(self.outside.real))[k]
        if math.isfinite(scale := self.scale(currents)):
            return self.scores(scale * currents)
        warn(f"alone, {name} leaves over {1 - self.share:.0%} of the muscle with no field")
        return dict.fromkeys(self.scores(currents), math.nan)
