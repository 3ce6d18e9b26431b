"""Run by test_ranks on several ranks: python ranks_script.py OUT CELLS_X CELLS_Y."""

import sys

import numpy as np

from defib import Heart, Monodomain
from defib.base.parallel import world
from defib.cells import MODELS
from defib.geometry.shapes import Ball
from defib.geometry.slab import slab
from defib.simulation.crank_nicolson import CrankNicolson
from defib.simulation.discretisation import Discretisation
from defib.simulation.shock import Shock
from defib.simulation.storage import Storage

cells = int(sys.argv[2]), int(sys.argv[3])
mesh = slab((1.2, 0.7), cells, "triangle")
x, y = mesh.points.T
along = 0.001 + 0.001 * x[mesh.cells].mean(axis=1)
heart = Heart(mesh, MODELS["aliev-panfilov"], Monodomain(along, 3e-4), {"a": 0.15 + 0.05 * y})
discretisation = Discretisation(mesh, path="petsc", tolerance=1e-12, ranks=world())
electrodes = discretisation.load([Ball((0.6, 0.3), 0.25)])[None]
initial = np.array([np.exp(-8 * (x**2 + y**2)), 0.2 * y])
shock = Shock(
    CrankNicolson(heart, discretisation, 1.0), initial, electrodes, 12, Storage(3, 3, 3, 5)
)
pulse, direction = 0.02 * np.random.default_rng(0).normal(size=(2, 6, 1))
results = {
    "value": shock.value(pulse),
    "gradient": shock.gradient(pulse),
    "hessian": shock.hessian_action(pulse, direction),
    "potential": shock.stepper.operators.to_user(shock.state(pulse)[12])[0],
    "cells": world().gather_all(len(discretisation.space.cells)),
}
if world().is_root:
    np.savez(sys.argv[1], **results)
