import json
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from defib.figures.stored import read_table
from defib.figures.xdmf import write_fields
from defib.geometry.slab import slab

SCRIPTS = Path(__file__).resolve().parents[1] / "postprocess"


@pytest.mark.skipif(not shutil.which("pvpython"), reason="needs ParaView's pvpython")
@pytest.mark.parametrize(("cells", "times"), [((4, 2), [0, 0.04, 17.6]), ((4, 2, 1), [])])
def test_paraview_finds_the_names_times_and_values(tmp_path, cells, times):
    mesh = slab((2.0, 1.0, 1.0)[: len(cells)], cells)
    x = mesh.points[:, 0]
    series = {"v": np.outer(times, x).astype(np.float32)} if times else {}
    write_fields(tmp_path / "fields.xdmf", mesh, {"electrode_1": x > 1}, {}, times, series)
    command = ["pvpython", SCRIPTS / "paraview_fields.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    assert (found["nodes"], found["cells"]) == (len(mesh.points), len(mesh.cells))
    assert found["times"] == times
    potential = {"v": pytest.approx([0, 35.2])} if times else {}
    assert found["node_fields"] == {"electrode_1": [0, 1], **potential}


def test_pulses_are_compared_with_their_duration_and_norm(tmp_path):
    (tmp_path / "pulse.csv").write_text("start_ms,end_ms,u1,u2\n0,1,3,0\n1,5,0,-2\n")
    summary = {"format_version": 1, "job": "design", "defibrillated": False}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    script = runpy.run_path(str(SCRIPTS / "compare_pulses.py"))
    label = script["legend_label"](tmp_path, read_table(tmp_path / "pulse.csv"))
    assert label.endswith(r"$T$ = 5 ms, $\Vert u \Vert$ = 5, does not defibrillate")
    script["compare"]([tmp_path, tmp_path], tmp_path / "both.svg")
    assert (tmp_path / "both.svg").read_text().count("does not defibrillate") == 2
