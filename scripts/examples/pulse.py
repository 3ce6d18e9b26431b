"""Design a pulse that ends a figure-of-eight re-entry: Example 1 of Kunisch and Rund (2014).

The last line printed is the cost J. With --small, the time step is long and the duration fixed.
"""

import sys

import defib

small = "--small" in sys.argv

sheet = defib.slab((2.0, 0.8), (128, 64), unit="cm")  # fibres run along x
heart = defib.Heart(sheet, "rogers-mcculloch", defib.Monodomain(along=3e-3, across=3.1525e-4))

# S1 excites the bottom edge. S2 meets the tail of that wave and starts the re-entry.
s1 = defib.InitialValue(defib.Box((0, 0), (2.0, 0.00625)), potential=101.0)
s2 = defib.Stimulus(defib.Ball((1.0, 0.4), 0.3), amplitude=200.0, duration=2.0, start=130.0)
pacing = defib.Pacing([s2], initial=[s1], duration=217.0, step=0.1)

plates = [defib.Box((0, 0.3), (0.25, 0.55)), defib.Box((1.75, 0.3), (2.0, 0.55))]
electrode = defib.Electrode(plates, limit=100.0, initial=-50.0)

step = 0.32 if small else 0.04
simulation = defib.Simulation(heart, pacing, [electrode], step=step, end=64.0, confirm=200.0)
if small:
    problem = defib.DesignProblem(simulation, alpha=1e-3, mu=1000, duration=19.2, coarsening=1)
else:
    problem = defib.DesignProblem(simulation, alpha=1e-3, mu=1000, bracket=(30.0, 40.0))
design = problem.solve(progress=True)

# design.plot("snapshots") draws it, and design.save("results/pulse") writes a report.
print(f"{design.status}: {design.duration:.4g} ms, energy {design.pulse.energy:.5g}")
print(design.verdict)
print(design.cost)
