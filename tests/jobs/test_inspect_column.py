import json

import numpy as np
import pyabf.abfWriter

from defib.cli.main import main


def test_inspect_takes_one_of_several_channels(tmp_path, capsys):
    time = np.arange(3000.0)
    beats = [np.exp(-((time - 50) % cycle) / 40) for cycle in (300, 500)]
    path = tmp_path / "two.csv"
    np.savetxt(path, np.transpose([time, *beats]), delimiter=",", header="t_ms,a,b", comments="")
    assert main(["inspect", str(path)]) == 2
    for column, cycle in (("a", 300), ("3", 500)):
        capsys.readouterr()
        assert main(["inspect", str(path), "--json", "--column", column]) == 0
        assert round(json.loads(capsys.readouterr().out)["cycle_length_ms"]) == cycle


def test_inspect_takes_one_of_several_variables_or_sweeps(tmp_path, capsys):
    beats = [np.exp(-((np.arange(3000.0) - 50) % cycle) / 40) for cycle in (300, 500)]
    np.savez(tmp_path / "two.npz", a=beats[0], b=beats[1], fs=1000.0)
    pyabf.abfWriter.writeABF1(np.array(beats), str(tmp_path / "two.abf"), 1000, units="mV")
    for name, *choice in (("two.npz", "--variable", "b"), ("two.abf", "--sweep", "2")):
        assert main(["inspect", str(tmp_path / name)]) == 2
        assert main(["inspect", str(tmp_path / name), "--json", *choice]) == 0
        assert round(json.loads(capsys.readouterr().out)["cycle_length_ms"]) == 500
