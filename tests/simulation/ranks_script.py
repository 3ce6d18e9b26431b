"""Run by test_ranks on several ranks: python ranks_script.py OUT CELLS_X CELLS_Y CASE..."""

import sys

import numpy as np

from defib import Bidomain, Heart, Monodomain
from defib.base.parallel import world
from defib.geometry.shapes import Ball
from defib.geometry.slab import slab
from defib.simulation.discretisation import Discretisation
from defib.simulation.extracellular import Extracellular
from defib.simulation.shock import Shock
from defib.simulation.stepper import make_stepper
from defib.simulation.storage import Storage


def answers(case, cells, ranks=None):
    mesh = slab((1.2, 0.7), cells, "triangle")
    x, y = mesh.points.T
    conduction = Monodomain(0.001 + 0.001 * x[mesh.cells].mean(axis=1), 3e-4)
    if case == "bidomain":
        conduction = Bidomain((0.2, 0.02), (0.2, 0.1), chi=4000, thickness=1)
    heart, step, size = Heart(mesh, "aliev-panfilov", conduction, {"a": 0.15 + 0.05 * y}), 1.0, 0.02
    initial = np.array([np.exp(-8 * (x**2 + y**2)), 0.2 * y])
    if case == "ionic":
        heart, step, size = Heart(mesh, "ten-tusscher-2006-epi", conduction), 0.04, 50
        initial = heart.resting_state()
    path = "petsc" if case == "petsc" else "compiled"
    discretisation = Discretisation(mesh, path=path, tolerance=1e-12, ranks=ranks)
    if case == "bidomain":
        discretisation = discretisation.coupled(Extracellular(heart, ()).excess)
    electrodes = discretisation.load([Ball((0.6, 0.3), 0.25)])[None]
    stepper = make_stepper(heart, discretisation, step)
    shock = Shock(stepper, initial, electrodes, 12, Storage(3, 3, 3, 5))
    pulse, direction = size * np.random.default_rng(0).normal(size=(2, 6, 1))
    return {
        "value": shock.value(pulse),
        "gradient": shock.gradient(pulse),
        "hessian": shock.hessian_action(pulse, direction),
        "potential": stepper.operators.to_user(shock.state(pulse)[12])[0],
        "cells": discretisation.part.ranks.gather_all(len(discretisation.part.cells)),
    }


if __name__ == "__main__":
    for name in sys.argv[4:]:
        results = answers(name, (int(sys.argv[2]), int(sys.argv[3])), world())
        if world().is_root:
            np.savez(f"{sys.argv[1]}/{name}.npz", **results)
