"""What a mesh file holds, before any repair."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError

#: The dimension and number of corners of each shape.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quadrilateral": (2, 4),
    "tetrahedron": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}

#: Where VTK's corners lie among those of FEniCS, and of VTK's own pixel and voxel.
TENSOR_ORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
#: The same for openCARP, whose second face turns the other way.
OPENCARP_ORDER = {"hexahedron": [4, 7, 6, 5, 0, 1, 2, 3], "wedge": [0, 1, 2, 3, 5, 4]}


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one shape."""

    shape: str
    #: Rows of `points`, corners first; further columns are the nodes of higher order.
    nodes: Integers
    #: Each cell's position among all the cells of the file.
    positions: Integers

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> Integers:
        return self.nodes[:, : SHAPES[self.shape][1]]


@dataclass(eq=False)
class RawMesh:
    path: Path
    points: Floats
    blocks: list[Block] = field(default_factory=list)
    point_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    cell_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    #: The dimension and number of each named region.
    region_names: list[tuple[str, int, int]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The notes that may change a result, and so are also given as warnings.
    concerns: list[str] = field(default_factory=list)
    #: The positions of the cells in each named set or block. Sets may overlap.
    cell_sets: dict[str, Integers] = field(default_factory=dict)
    #: The format's rule for each shape whose corners are not in VTK's order.
    corner_order: dict[str, list[int]] = field(default_factory=dict)
    #: How many nodes were copies that blocks had of each other's.
    joined_nodes: int = 0
    #: Whether a closed surface in this format is more often a solid's boundary than tissue.
    often_a_boundary: bool = False

    @property
    def cell_count(self) -> int:
        return sum(len(block.nodes) for block in self.blocks)

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.nodes)), default=0)

    def tissue_blocks(self) -> list[Block]:
        return [b for b in self.blocks if b.dimension == self.dimension and len(b.nodes)]

    def append(self, shape: str, nodes: Integers) -> None:
        """Add cells that follow those of the last block in the file."""
        if not len(nodes):
            return
        first = int(self.blocks[-1].positions[-1]) + 1 if self.blocks else 0
        self.blocks.append(Block(shape, nodes, first + np.arange(len(nodes))))

    def add_to_set(self, name: str, positions: Integers) -> None:
        self.cell_sets[name] = np.concatenate([self.cell_sets.get(name, positions[:0]), positions])

    def shape_arrays(self) -> None:
        """Give each array of numbers a row per node or cell, and leave out the others."""
        for data, count in ((self.point_data, len(self.points)), (self.cell_data, self.cell_count)):
            for name, values in list(data.items()):
                if not count or not values.size or values.dtype.kind not in "iufb":
                    self.notes.append(f"left out the array {name!r}, which holds no numbers")
                    del data[name]
                    continue
                if len(values) != count:
                    raise self.error(f"array {name!r} has {len(values):,} rows, not {count:,}")
                values = values.reshape((count,) if values.size == count else (count, -1))
                data[name] = values.astype(values.dtype.newbyteorder("="), copy=False)

    def concern(self, note: str) -> None:
        self.notes.append(note)
        self.concerns.append(note)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")


def is_whole(values: NDArray[Any]) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore"):
        return np.asarray((np.rint(values) == values) & (abs(values) < 2**53))


def whole_numbers(values: NDArray[Any], what: str, path: Path) -> Integers:
    """Integers, however the file stored them."""
    if values.dtype.kind == "f" and not (whole := is_whole(values)).all():
        raise InputError(f"{path}: {what} must be whole numbers, but one is {values[~whole][0]:g}")
    return values.astype(np.int64, copy=False)


def find_rows(numbers: Integers, wanted: Integers) -> Integers:
    """The row of `numbers` that holds each wanted number, or -1. Numbers may have any gaps."""
    if not len(numbers):
        return np.full(wanted.shape, -1)
    if (np.diff(numbers) == 1).all():
        rows = wanted - numbers[0]
        return np.where((rows >= 0) & (rows < len(numbers)), rows, -1)
    order = np.argsort(numbers, kind="stable")
    rows = order[np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)]
    return np.where(numbers[rows] == wanted, rows, -1)


def node_rows(numbers: Integers, wanted: Integers, path: Path) -> Integers:
    """Cells in terms of rows of the node list, from cells in terms of the file's node numbers."""
    ordered = np.sort(numbers)
    if len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise InputError(f"{path}: two nodes have the number {twice[0]}")
    rows = find_rows(numbers, wanted)
    if (rows < 0).any():
        raise InputError(f"{path}: a cell uses node {wanted[rows < 0][0]}, which is not listed")
    return rows
