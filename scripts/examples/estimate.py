"""Find an infarct from a 120-lead ECG, then simulate a beat on the heart that came back.

python scripts/examples/estimate.py [--small]
"""

import sys

import defib

small = "--small" in sys.argv
mesh = defib.biventricle(9.0 if small else 5.0)
speeds = (1.5, 0.75) if small else (0.8, 0.4)  # a coarse mesh needs a wider front
heart = defib.Heart(mesh, "aliev-panfilov", defib.Monodomain(*speeds, unit="m/s"))
leads = defib.Leads(use=120)

# A made-up patient. For a real one, pass a recording's file in place of `ecg`.
scar = defib.Patch(defib.Ball((25, -15, -35), 24), parameters={"a": 0.45})
patient = heart.replace(patches=[scar])
ecg = defib.simulate_ecg(patient, leads, noise_db=20)

options = {"starts": 1, "moves": 1, "newton_steps": 1} if small else {}
estimate = defib.EstimateProblem(heart, leads, ecg, options=options, truth=patient).solve()
print(estimate.summary["verdict"])

lumped = defib.SolverOptions(mass="lumped")  # as in the estimator's own model
beat = defib.Simulation(estimate.heart, estimate.pacing, step=0.5, end=300, solver=lumped).run()
print(f"a beat on that heart excites {beat.summary['activated_share']:.1%} of the muscle")
print("Dice against the true scar:")
print(f"{estimate.summary['dice']:.3f}")
