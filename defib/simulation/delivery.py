"""What real electrodes delivered, in mA, volts and joules, and the field that they made."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from defib.base.arrays import Floats
from defib.geometry.gradient import cell_gradients
from defib.geometry.measures import cells_to_nodes
from defib.geometry.mesh import MM_PER_UNIT, Mesh
from defib.geometry.series import Fields
from defib.heart.pulse import Pulse
from defib.simulation.shock import Shock
from defib.simulation.snapshots import derived

if TYPE_CHECKING:
    from defib.simulation.extracellular import Extracellular
    from defib.simulation.simulation import Simulation

#: Virtual electrodes are read so long after the pulse first reaches half its peak, in ms. The
#: membrane has charged by then, and waves have had little time to move.
_POLARISED_AFTER = 1.0


@dataclass(frozen=True, eq=False)
class Delivery:
    """Arrays have a column for each real electrode, and a row for each time step."""

    outside: "Extracellular"
    pulse: Pulse
    #: At each step's start, and at its end.
    currents: Floats
    volts: Floats
    #: φₑ in mV on the conductor, at the end of the step with the most power.
    potential: Floats
    #: The change that the pulse makes in v, early on.
    polarisation: Floats

    def scores(self) -> dict[str, Any]:
        """As a summary has them."""
        currents, volts = self.currents.mean(axis=0), self.volts.mean(axis=0)
        lengths = np.diff(self.pulse.edges)
        return {
            "energy_j": float(1e-6 * lengths @ (currents * volts).sum(axis=1)),
            "peak_volts": float(np.abs(self.volts).max()),
            "peak_ma": float(np.abs(self.currents).max()),
            "resistance_ohm": np.diag(self.outside.resistances).tolist(),
            "charge_uc": (lengths @ currents).tolist(),
        }

    def columns(self) -> dict[str, Floats]:
        table = {name: self.pulse.columns()[name] for name in ("start_ms", "end_ms")}
        for column, k in enumerate(self.outside.real):
            table[f"current{k + 1}_ma"] = self.currents[:, :, column].mean(axis=0)
            table[f"voltage{k + 1}_v"] = self.volts[:, :, column].mean(axis=0)
        return table


def deliver(simulation: "Simulation", shock: Shock, pulse: Pulse) -> Delivery | None:
    """Run through the pulse, which is on the time steps. None if no electrode is real."""
    if all(each.drive == "membrane" for each in simulation.electrodes):
        return None
    outside, to_user = (
        simulation.extracellular(shock.stepper.heart),
        shock.stepper.operators.to_user,
    )
    values = pulse.values[:, outside.real]
    power = np.einsum("mj,jk,mk->m", values, outside.power, values)
    strong = int(np.argmax(power >= power.max() / 4))
    early = min(strong + max(round(_POLARISED_AFTER / shock.stepper.step), 1), len(values))
    strongest = len(power) - int(np.argmax(power[::-1]))
    v, ends = to_user(shock.initial[0]), []
    for m, (row, frame) in enumerate(zip(values, shock.run(pulse.values), strict=False), 1):
        before, v = v, to_user(frame[0])
        ends.append([outside.terminals(before, row), outside.terminals(v, row)])
        if m == early:
            left_alone = next(islice(shock.run(pulse.values[:0]), m - 1, None))
            polarisation = v - to_user(left_alone[0])
        if m == strongest:
            potential = outside.potential(v, row)
    currents, volts = np.transpose(ends, (2, 1, 0, 3))
    return Delivery(outside, pulse, currents, volts, potential, polarisation)


def field_strength(mesh: Mesh, millivolts: Floats) -> Floats:
    """|∇φₑ| by cell, in V/cm."""
    return np.linalg.norm(cell_gradients(mesh, millivolts), axis=1) * 0.01 / MM_PER_UNIT[mesh.unit]


def conductor_fields(outside: "Extracellular", millivolts: Floats) -> Fields:
    conductor = outside.conductor
    muscle = np.arange(len(conductor.mesh.cells)) < conductor.heart_cells
    marks = {
        f"electrode_{k + 1}": mark for k, mark in zip(outside.real, outside.marks, strict=True)
    }
    by_cell = {"field_v_per_cm": field_strength(conductor.mesh, millivolts), "muscle": 1.0 * muscle}
    return Fields(conductor.mesh, {"phi_e_mv": millivolts, **marks}, by_cell)


def extracellular_files(
    simulation: "Simulation", fields: Fields, delivery: Delivery | None
) -> dict[str, Any]:
    """The heart's `fields` with φₑ at each snapshot, and the files of a real shock."""
    outside = simulation.extracellular(simulation.heart)
    nodes, maps, files = outside.conductor.heart_nodes, dict(fields.node_fields), dict[str, Any]()
    sources = np.zeros((simulation.steps + 1, len(outside.real)))
    for k, mark in zip(outside.real, outside.marks, strict=True):
        maps[f"electrode_{k + 1}"] = np.maximum(mark[nodes], 0)
    if delivery is not None:
        sources[1 : len(delivery.pulse.values) + 1] = delivery.pulse.values[:, outside.real]
        strength = field_strength(fields.mesh, delivery.potential[nodes])
        maps["field_v_per_cm"] = cells_to_nodes(fields.mesh, strength)
        maps["virtual_electrodes"] = delivery.polarisation
        files["electrodes.csv"] = delivery.columns()
        files["conductor.xdmf"] = conductor_fields(outside, delivery.potential)
    at_snapshots = sources[np.rint(fields.times / simulation.step).astype(int)]
    phi = derived(fields.node_series["v"], lambda *at: outside.potential(*at)[nodes], at_snapshots)
    series = fields.node_series | {"phi_e_mv": phi}
    return files | {"fields.xdmf": replace(fields, node_fields=maps, node_series=series)}
