import dataclasses

import meshio
import numpy as np
import pytest

from defib.base.errors import InputError
from defib.figures.xdmf import read_fields, write_fields
from defib.geometry.slab import slab

CELL_TYPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


@pytest.mark.parametrize(("cell_type", "dimension"), CELL_TYPES.items())
def test_fields_read_back_here_and_in_meshio(tmp_path, cell_type, dimension):
    mesh = slab((2.0, 1.0, 0.5)[:dimension], (3, 2, 1)[:dimension], cell_type, unit="cm")
    mesh = dataclasses.replace(
        mesh,
        source_nodes=2 * np.arange(len(mesh.points)),
        tags=np.arange(len(mesh.cells)),
        tag_names={"scar": 1},
    )
    x, times, name = mesh.points[:, 0], [0.0, 0.1 + 0.2], 'a/b: <&"é%2F'
    series = {"v": np.outer(times, x)}
    path = tmp_path / "fields.xdmf"
    write_fields(path, mesh, {name: x > 1}, {"size": mesh.tags / 2}, times, series)

    fields = read_fields(path)
    np.testing.assert_equal(dataclasses.asdict(fields.mesh), dataclasses.asdict(mesh))
    np.testing.assert_equal(fields.node_fields, {name: x > 1})
    np.testing.assert_equal(fields.cell_fields, {"size": mesh.tags / 2})
    np.testing.assert_equal((fields.times, fields.node_series), (times, series))

    write_fields(path, mesh, {name: x})
    other = meshio.read(path)
    np.testing.assert_equal(other.points[:, :dimension], mesh.points)
    np.testing.assert_equal(other.cells[0].data, mesh.cells)
    np.testing.assert_equal(other.point_data, {"source_node": mesh.source_nodes, name: x})


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "fields.h5").write_text("nothing")
    with pytest.raises(InputError, match=r"fields\.h5 is damaged"):
        read_fields(tmp_path / "fields.xdmf")
