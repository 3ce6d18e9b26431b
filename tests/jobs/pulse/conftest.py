from pathlib import Path

import pytest

import defib


@pytest.fixture(scope="session")
def spiral():
    return Path(__file__).with_name("spiral.toml")


@pytest.fixture(scope="session")
def problems():
    return Path(__file__).parents[3] / "problems"


@pytest.fixture(scope="session")
def designed(spiral, tmp_path_factory):
    return defib.design(spiral, out=tmp_path_factory.mktemp("design"))


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than these small jobs do."""
    from defib.figures import redraw

    monkeypatch.setattr(redraw, "report", lambda folder: None)
