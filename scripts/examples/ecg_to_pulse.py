"""From an ECG to a pulse: estimate a scar, induce a re-entry in that heart, and end it.

The pulse is then tried on the true scar. The last line printed is its energy, as a share of the
best conventional pulse's. With --small, the meshes are coarse, the searches are short, and the
pulse is designed for one moment only.
"""

import sys

import defib

small = "--small" in sys.argv
coarse, fine = (defib.biventricle(mm) for mm in ((6.5, 5.0) if small else (5.0, 3.5)))
speeds = defib.Monodomain(0.8, 0.4, unit="m/s")

# A made-up patient, on the finer mesh. For a real one, pass a recording's file in place of `ecg`.
scar = defib.Patch(defib.Ball((25, -15, -35), 22), parameters={"a": 0.45})
patient = defib.Heart(fine, "aliev-panfilov", speeds, patches=[scar])
leads = defib.Leads(use=120)
ecg = defib.simulate_ecg(patient, leads, noise_db=20)

healthy = defib.Heart(coarse, "aliev-panfilov", speeds)
options = {"starts": 1, "moves": 1, "newton_steps": 0} if small else {}
problem = defib.EstimateProblem(healthy, leads, ecg, options=options, truth=patient)
estimate = problem.solve(progress=True)
print(f"{estimate.summary['verdict']}, with a Dice of {estimate.summary['dice']:.2f}")

# A resting beat is too long to re-enter in a heart of this size. These cells fire more readily and
# recover sooner. The ECG says nothing about them, so they are an assumption.
arrhythmic = {"a": 0.1, "eps0": 0.05}
heart = estimate.scarred(estimate.heart.on(fine).replace(parameters=arrhythmic))

walls = {"left": [4, 5, 6, 10, 11, 12, 15, 16], "right": list(range(18, 27))}  # their segments
electrodes = [defib.Electrode(area, name=name, lower=0, upper=0.2) for name, area in walls.items()]
solver = defib.SolverOptions(mass="lumped", tolerance=1e-6)
simulation = defib.Simulation(heart, defib.Pacing(induce=True), electrodes, solver=solver)
design = defib.DesignProblem(
    simulation,
    goal="energy",
    scenarios=estimate.scenarios(heart, 1 if small else 2),  # this scar, and samples of it
    phases=None if small else 4,  # the moment of the shock is unknown
    baseline=defib.Baseline(durations=[40.0] if small else [15.0, 40.0, 100.0]),
    iterations=1 if small else 8,
).solve(progress=True)
share = design.summary["share_of_baseline"]
print(f"a pulse of {design.duration:g} ms, with {share:.0%} of the best conventional one's energy")

true_heart = patient.replace(parameters=arrhythmic)
same_wave = simulation.run(design.pulse, scenarios=[defib.Scenario(heart=true_heart)])
print(f"the same wave, on the true scar: {same_wave.summary['outcome']}")

# The harder test: the true heart's own re-entry, at moments that the design never saw.
truth = defib.Simulation(true_heart, defib.Pacing(induce=True), electrodes, solver=solver)
cycle, count = truth.run().summary["cycle_length_ms"], 2 if small else 20
moments = [defib.Scenario(shift=cycle * k / count) for k in range(count)]
ended = sum(each.defibrillated for each in truth.run(design.pulse, scenarios=moments).verdicts)
print(f"the true heart's own re-entry ends at {ended} of {count} moments")
print(share)
