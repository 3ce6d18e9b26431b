import pytest

import defib
from defib.jobs import shipped


@pytest.mark.parametrize("name", shipped.shipped_problems())
def test_every_shipped_problem_is_described_and_valid_once_copied(name, tmp_path):
    assert shipped.shipped_problems()[name]
    assert defib.check(defib.init(name, tmp_path / "étude 1"))


def test_init_brings_the_named_files_and_replaces_none(tmp_path, monkeypatch):
    for name in ("meshes/wall.xdmf", "meshes/wall.h5", "meshes/other.h5", "problems/data.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    (tmp_path / "problems/demo.toml").write_text('mesh = "../meshes/wall.xdmf"\nd = ["data.csv"]')
    monkeypatch.setattr(shipped, "PROBLEMS", tmp_path / "problems")
    out = tmp_path / "out"
    assert '"meshes/wall.xdmf"' in defib.init("demo", out).read_text()
    names = {str(file.relative_to(out)) for file in out.rglob("*.*")}
    assert names == {"demo.toml", "data.csv", "meshes/wall.xdmf", "meshes/wall.h5"}
    defib.init("demo", out)
    (out / "demo.toml").write_text("edited")
    with pytest.raises(defib.InputError, match="exists and differs"):
        defib.init("demo", out)
    assert (out / "demo.toml").read_text() == "edited"
    with pytest.raises(defib.InputError, match="did you mean 'demo'"):
        defib.init("Dmeo", out)
