"""Ionic models in tissue, as users meet them: speeds, steps, probes, rest and verdicts."""

import numpy as np
import pytest

import defib
from defib import Box, CellModel, Electrode, Heart, Monodomain, Pacing, Simulation, Stimulus, slab

pytestmark = pytest.mark.filterwarnings("ignore:the mesh cannot resolve")
LUO_RUDY = CellModel.named("luo-rudy-1991")
END = Box((0, 0), (1, 1))


def cable_speed(cell, conduction, length=12.0, cells=240, end=30, **options):
    heart = Heart(slab((length, 0.1), (cells, 1)), cell, conduction)
    probes = {"near": (length / 3, 0.03), "far": (2 * length / 3, 0.1)}
    stimulus = Stimulus(Box((0, 0), (length / 8, 1)), 50_000, 2.0, unit="uA/cm3")
    times = Simulation(heart, stimulus, end=end, probes=probes, **options).run().probe_activation
    return length / 3 / (times["far"] - times["near"])


def test_ten_tusscher_conducts_at_the_published_speed_across_the_fibres():
    across = Monodomain(0.0176062, unit="S/m")
    speed = cable_speed("ten-tusscher-2006-epi", across, 4.0, 400, step=0.01, end=16, threshold=0.0)
    assert speed == pytest.approx(0.222, rel=0.01)


def test_a_speed_is_met_with_the_default_step():
    assert cable_speed(LUO_RUDY, Monodomain(0.6, unit="m/s")) == pytest.approx(0.6, rel=0.02)


def test_the_measured_cable_warns_of_steps_and_of_tissue_that_cannot_conduct():
    heart = Heart(slab((1, 0.1), (20, 1)), LUO_RUDY, 0.1)
    assert Simulation(heart, Pacing(), end=1.02).step == pytest.approx(1.02 / 21)  # 0.05 ms at most
    with pytest.warns(defib.DefibWarning, match="too long for the cell's fastest states"):
        Simulation(heart, Stimulus(END, 30, 1), end=3, step=0.15)
    with pytest.warns(defib.DefibWarning, match="carries no wave"):
        Simulation(heart.replace(parameters={"g_Na": 0, "g_si": 0}), Stimulus(END, 30, 1), end=3)


def test_a_potential_beyond_the_models_range_is_reported():
    heart = Heart(slab((1, 0.1), (20, 1)), LUO_RUDY, 0.1)
    with pytest.warns(defib.DefibWarning, match="leaves -120 to 100 mV"):
        Simulation(heart, Stimulus(END, -80, 1), end=1).run()


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_probes_interpolate_and_refuse_places_outside(cell_type):
    size = (2.0, 1.0, 1.5)[: 2 if cell_type in ("triangle", "quadrilateral") else 3]
    heart = Heart(slab(size, (9, 7, 5)[: len(size)], cell_type), "mitchell-schaeffer", 0.1)
    places = dict(zip("abcd", np.random.default_rng(0).random((4, len(size))) * size, strict=True))
    pacing = Pacing(duration=0.1, state={"v": lambda x: 0.1 * x.sum(axis=0)})
    probes = {name: tuple(place) for name, place in places.items()}
    traces = Simulation(heart, pacing, step=0.1, probes=probes).run().traces
    assert [traces[name][0] for name in places] == pytest.approx(
        [0.1 * sum(x) for x in probes.values()]
    )
    with pytest.raises(defib.InputError, match=r"probes\.far: lies 3 mm outside"):
        Simulation(heart, pacing, step=0.1, probes={"far": (5.0, *size[1:])})


@pytest.mark.parametrize("K_o", [5.4, 9.0, lambda x: 5.4 + 3 * x[0]])
def test_tissue_that_settles_elsewhere_than_it_started_counts_as_resting(K_o):
    heart = Heart(slab((1, 0.1), (10, 1)), LUO_RUDY, 0.01, {"K_o": K_o, "g_si": 0.0})
    pacing = Pacing(Stimulus(END, 30, 2), duration=10)

    def verdict(end):
        return Simulation(heart, pacing, Electrode(END), end=end, confirm=200).run().verdict

    assert verdict(5).outcome == "dies late"
    # Counted from the starting potential, it would be 4 mV mm with 9 mM of potassium.
    assert verdict(200).outcome == "dies" and verdict(200).final_norm < 0.2


def test_a_wave_is_induced_in_a_ring_of_weak_cells():
    strip = slab((1, 0.2), (90, 1), "triangle")
    angles, heights = 2 * np.pi * strip.points[:, 0], strip.points[:, 1]
    tube = np.column_stack([3 * np.cos(angles), 3 * np.sin(angles), heights]).round(9) + 0.0
    points, merged = np.unique(tube, axis=0, return_inverse=True)
    ring = defib.Mesh(points, merged.ravel()[strip.cells], unit="mm")
    heart = Heart(ring, LUO_RUDY, 0.05, {"g_Na": 7.0, "g_si": 0.0, "g_K": 0.705})
    pacing = Pacing(induce=True, step=0.1)
    summary = Simulation(heart, pacing, step=0.1, end=150, confirm=1).run().summary
    assert (
        summary["cycle_length_ms"]
        > 6 * np.pi / heart.front.speed
        > 0.8 * summary["cycle_length_ms"]
    )


def test_niederers_slab_at_half_a_millimetre(tmp_path):
    problem = defib.init("niederer", tmp_path)
    coarse = {"mesh.slab.cells": [40, 14, 6], "protocol.duration": 36.0}
    result = defib.simulate(problem, overrides=coarse, out=tmp_path / "out")
    times = result.summary["activation_ms"]
    assert list(times) == [f"P{k}" for k in range(1, 10)]
    assert times["P1"] == pytest.approx(1.24, abs=0.04) and times["P8"] is None
    assert (result.folder / "probes.csv").read_text().startswith("time_ms,P1,")
