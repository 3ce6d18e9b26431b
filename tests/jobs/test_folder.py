import errno
import json
import math
from pathlib import Path

import numpy as np
import pytest

from defib.base.errors import DefibError, DefibWarning, InputError
from defib.base.files import atomic_path
from defib.base.record import Record
from defib.figures.stored import read_table
from defib.jobs.folder import ResultFolder
from defib.jobs.problem_file import Section


class Settings(Section):
    name: str = "<script>"
    step: float = 0.04


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(job="design", settings=None, **options):
    return ResultFolder.open("problems/wave.toml", settings or Settings(), job, **options)


def write_csv(folder, name, columns):
    folder.write(Record("design", "converged", {}, {name: columns}))


def test_default_folders_are_numbered_and_resume_takes_the_newest():
    names = [start().path.name for _ in range(10)]
    assert names[:2] == ["wave-design", "wave-design-2"]
    assert start(resume=True).path.name == "wave-design-10"
    assert start(overwrite=True).path.name == "wave-design"


def test_an_earlier_result_is_kept_unless_asked():
    start(out="out").finish("converged", {})
    with pytest.raises(InputError, match="earlier result"):
        start(out="out")
    with pytest.raises(InputError, match="a result of design"):
        start("scan", out="out", resume=True)
    assert Path("out/summary.json").exists()


def test_overwrite_removes_only_what_defib_wrote():
    write_csv(start(out="out"), "old.csv", {"a": [1]})
    Path("out/notes.csv").write_text("mine")
    with pytest.raises(InputError, match="an input of this run"):
        start(out="out", overwrite=True, inputs=["out/old.csv"])
    folder = start(out="out", overwrite=True)
    assert not Path("out/old.csv").exists()
    with pytest.raises(InputError, match="not written by defib"):
        write_csv(folder, "notes.csv", {"a": [1]})
    assert Path("out/notes.csv").read_text() == "mine"


@pytest.mark.parametrize(("name", "overwrite"), [("thesis.tex", False), ("problem.toml", True)])
def test_a_strangers_folder_is_refused_untouched(name, overwrite):
    Path(name).write_text("mine")
    with pytest.raises(InputError, match=name):
        start(out=".", overwrite=overwrite)
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [(name, "mine")]


def test_a_file_is_no_result_folder():
    Path("out").touch()
    with pytest.raises(InputError, match="cannot be used as the result folder"):
        start(out="out")


def test_the_summary_is_strict_json_and_the_report_escapes_text():
    folder = start()
    values = {"cost": np.float32("nan"), "peak": [math.inf], "ok": np.bool_(True), "<b>": "<i>"}
    summary = folder.finish("converged", values, seed=0, counts={"sweeps": np.int64(3)})
    text = (folder.path / "summary.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail) == summary
    assert (summary["cost"], summary["peak"], summary["ok"]) == (None, [None], True)
    assert (summary["format_version"], summary["seed"], summary["counts"]) == (1, 0, {"sweeps": 3})
    page = (folder.path / "report.html").read_text()
    assert not any(tag in page for tag in ("<script>", "<b>", "<i>"))
    assert "&lt;script&gt;" in page


def test_tables_keep_every_digit_and_text_stays_text():
    folder = start()
    columns = {"=name": ["=1+1", 'a,"b"\n', "'c"], "x": np.array([-1 / 3, np.nan, 1e-300])}
    write_csv(folder, "table.csv", columns)
    assert (folder.path / "table.csv").read_text().startswith("'=name,x\n'=1+1,-0.333")
    np.testing.assert_equal(read_table(folder.path / "table.csv"), columns)


def test_a_checkpoint_returns_only_on_resume_with_the_same_physics():
    Path("mesh.vtu").write_text("a")
    physics = {"time": Settings(), "mesh": Path("mesh.vtu"), "wave": np.arange(3.0), "n": (1, 2)}
    store = start(out="out").checkpoint(physics)
    store.save({"best": math.inf, "n": np.int64(2)}, {"file": np.eye(2)})
    assert store.load() is None
    state, arrays = start(out="out", resume=True).checkpoint(physics).load()
    assert state == {"best": math.inf, "n": 2}
    np.testing.assert_equal(arrays, {"file": np.eye(2)})

    resumed = start(settings=Settings(step=0.1), out="out", resume=True)
    with pytest.raises(InputError, match=r"time\.step was 0\.04 and is now 0\.1"):
        resumed.checkpoint(physics | {"time": Settings(step=0.1)}).load()
    assert "step = 0.04" in Path("out/problem.toml").read_text()
    with pytest.raises(InputError, match="wave was an array"):
        resumed.checkpoint(physics | {"wave": np.ones(3)}).load()
    Path("mesh.vtu").write_text("b")
    with pytest.raises(InputError, match="mesh was a file"):
        resumed.checkpoint(physics).load()


def test_a_missing_checkpoint_warns_and_a_damaged_one_is_refused():
    store = start(resume=True).checkpoint({})
    with pytest.warns(DefibWarning, match="from the beginning"):
        assert store.load() is None
    store.save({}, {"x": np.ones(100)})
    whole = store.path.read_bytes()
    for length in (0, 3, 500, len(whole) - 30):
        store.path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged"):
            store.load()


def test_a_full_disk_leaves_the_checkpoint_readable():
    store = start(resume=True).checkpoint({})
    store.save({"round": 1})
    with pytest.raises(DefibError, match="disk is full"), atomic_path(store.path) as temporary:
        temporary.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert store.load() == ({"round": 1}, {})
    assert not temporary.exists()
