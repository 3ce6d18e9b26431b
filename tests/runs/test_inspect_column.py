import json

import numpy as np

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
