"""The names under which solvers and public cohorts store fibres, sheets and regions."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.geometry.names import plain

Arrays = Mapping[str, NDArray[Any]]

_ENDINGS = ("", "s", "direction", "directions", "orientation", "vector", "vectors", "field")
_SHORT_ENDINGS = ("", "dir", "dirs", "vec", "axis", "orientations", "long", "longitudinal", "f")
_STEMS = ("fibre", "fiber", "fibres", "fibers", "fib", "myofibre", "myofiber")

#: In order of preference. svFSI has FIB_DIR or FIB_DIR1, MonoAlg3D fibers_f, and Alya FIBER.
FIBRE_NAMES = (
    *(stem + end for stem in _STEMS[:2] for end in _ENDINGS),
    *("f0", "lon", "f"),
    *(stem + end + n for n in ("", "0", "1") for stem in _STEMS for end in _SHORT_ENDINGS),
)
SHEET_NAMES = (
    *("sheet" + end for end in _ENDINGS),
    *("s0", "s", "sheetdir", "sheetlet", "sheetlets", "fibdir2"),
    *(stem + "sheet" for stem in _STEMS),
)
TAG_NAMES = (
    *("tags", "tag", "gmshphysical", "celltags", "elemtag", "elemtags", "region", "regions"),
    *("regionid", "material", "materials", "materialid", "materialids", "cellentityids"),
    *("subdomains", "meditref", "tetgenref", "attribute1", "attribute", "label", "labels"),
    *("domainid", "modelregionid", "stlsolidlabeling"),
)
_AXES = ("xyz", "012", "123")


def _key(name: str) -> str:
    """`fiber_s` is a sheet, though it reads as `fibers` without its punctuation."""
    name = re.sub(r"(?i)^(real|cell|elem|element|node|nodal|point)[\W_]+", "", name)
    return plain(re.sub(r"(?i)(?<=[a-z])[\W_]+s0?$", "sheet", name))


def is_fibre_name(name: str) -> bool:
    return _key(name) in FIBRE_NAMES


def is_direction_name(name: str) -> bool:
    return _key(name) in (*FIBRE_NAMES, *SHEET_NAMES)


def is_directions(values: NDArray[Any]) -> bool:
    return values.ndim == 2 and values.shape[1] in (2, 3, 6, 9)


def usual_array(arrays: Arrays, usual: Sequence[str]) -> str | None:
    """The array of directions that has the first of the usual names."""
    found = {
        _key(name): name
        for name, values in arrays.items()
        # In mechanics, F and S of six or nine components are tensors.
        if is_directions(values) and (values.shape[1] <= 3 or _key(name) not in ("f", "s"))
    }
    return next((found[name] for name in usual if name in found), None)


def possible_fibres(arrays: Arrays) -> list[str]:
    """Arrays that someone may have meant as fibres: vectors, and angles with a telling name."""
    return [
        name
        for name, values in arrays.items()
        if (is_directions(values) or re.search("fib(er|re)|helix", plain(name)))
        and not re.fullmatch("(point|cell)?normals|t(exture)?coord.*|rgba?|colou?rs?", plain(name))
    ]


def gathered_components(arrays: Arrays) -> dict[str, NDArray[Any]]:
    """Vectors that were saved as scalars, such as `fiber_x`, `fiber_y` and `fiber_z`."""
    stems: dict[str, dict[str, NDArray[Any]]] = {}
    for name, values in arrays.items():
        if values.ndim == 1 and (parts := re.fullmatch(r"(?i)(.+?)[\W_]*([xyz0-3])[\])]?", name)):
            stems.setdefault(parts[1], {})[parts[2].lower()] = values
    return {
        stem: np.column_stack([columns[axis] for axis in sorted(columns)])
        for stem, columns in stems.items()
        if stem not in arrays
        and is_direction_name(stem)
        and "".join(sorted(columns)) in (*_AXES, "xy")
    }
