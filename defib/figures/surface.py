"""Pictures of nodal fields on flat sheets, curved surfaces and the outside of volumes."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from defib.base.arrays import Booleans, Floats, Integers
from defib.figures.raster import rasterise
from defib.geometry.mesh import Mesh
from defib.geometry.topology import area_vectors, boundary_faces, simplices

_NO_VALUE = (0.82, 0.83, 0.85)
_LIGHT = np.array([-0.3, 0.4, 0.866])
_SURFACES: WeakKeyDictionary[Mesh, Integers] = WeakKeyDictionary()


class SurfaceView:
    """A mesh seen from one direction, in degrees about and above `up`. Sheets are seen face on.

    Building a view finds the nodes behind each pixel, so that each drawing is quick.
    """

    def __init__(
        self,
        mesh: Mesh,
        azimuth: float = -60,
        elevation: float = 20,
        up: ArrayLike = (0, 0, 1),
        pixels: int = 560,
    ) -> None:
        self.is_flat = mesh.points.shape[1] == 2
        self._camera = np.eye(2, 3) if self.is_flat else _camera(azimuth, elevation, up)
        triangles, points = _surface(mesh), mesh.points @ self._camera
        low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
        pitch = (high - low).max() / pixels
        if not self.is_flat:
            low, high = low - 2 * pitch, high + 2 * pitch
        counts = np.ceil((high - low) / pitch - 1e-9).clip(2).astype(int)
        steps = (high - low) / counts
        self.extent = (float(low[0]), float(high[0]), float(low[1]), float(high[1]))
        #: Height over width of the picture.
        self.aspect = float(counts[1] / counts[0])
        self._shape = (int(counts[1]), int(counts[0]))
        on_screen = np.column_stack([(points[:, :2] - low) / steps - 0.5, points[:, 2] / pitch])
        raster = rasterise(on_screen, triangles, self._shape)
        self._pixels, self._weights = raster.pixels, raster.weights
        self._nodes = triangles[raster.triangles]
        self._edges = np.zeros(self._shape, dtype=bool)
        self._mesh = mesh
        self._shade = None
        if not self.is_flat:
            normals = area_vectors(on_screen, triangles)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
            self._edges = _depth_jumps(self.image(on_screen[:, 2]))
            self._shade = self._shading(normals, triangles, raster.triangles)

    def project(self, points: ArrayLike) -> Floats:
        """Where points of the mesh's space lie on the axis."""
        return (np.asarray(points, dtype=float) @ self._camera)[..., :2]

    def image(self, node_values: ArrayLike) -> Floats:
        """The field at each pixel, lowest row first; NaN where there is no tissue."""
        image = np.full(self._shape, np.nan)
        values = np.asarray(node_values, dtype=float)
        with np.errstate(invalid="ignore"):
            image.flat[self._pixels] = np.einsum("pk,pk->p", values[self._nodes], self._weights)
        return image

    def draw(
        self,
        axis: Axes,
        node_values: ArrayLike,
        cmap: Any = "viridis",
        limits: tuple[float, float] | None = None,
    ) -> AxesImage:
        """Colour the tissue by a field, grey where it is NaN. The result suits a colour bar."""
        low, high = limits or (None, None)
        image = self.image(node_values)
        place: dict[str, Any] = {"extent": self.extent, "origin": "lower"}
        if not np.isfinite(image.flat[self._pixels]).all():
            ground = np.zeros((image.size, 4), dtype=np.float32)
            ground[self._pixels] = (*_NO_VALUE, 1)
            axis.imshow(ground.reshape(*self._shape, 4), **place)
        drawn = axis.imshow(image, cmap=cmap, vmin=low, vmax=high, **place)
        if self._shade is not None:
            axis.imshow(self._shade, **place)
            axis.set_axis_off()
        return drawn

    def pixels(self, node_values: ArrayLike, cmap: Any, limits: tuple[float, float]) -> Any:
        """The shaded picture on white, as bytes shaped (rows, columns, 3), top row first."""
        image = (self.image(node_values) - limits[0]) / (limits[1] - limits[0])
        colours = cmap(image.clip(0, 1), bytes=True)[..., :3]
        colours[np.isnan(image)] = 255
        if self._shade is not None:
            colours = (colours * (1 - self._shade[..., 3:] / 255)).astype(np.uint8)
        return np.ascontiguousarray(colours[::-1])

    def visible(self, points: Floats) -> Booleans:
        """Which points of the tissue lie within a cell or so of the surface that is seen."""
        if self.is_flat:
            return np.ones(len(points), dtype=bool)
        mesh, seen = self._mesh, points @ self._camera
        low, high = np.reshape(self.extent, (2, 2)).T
        pixel = ((seen[:, :2] - low) / (high - low) * self._shape[::-1]).astype(int)
        column, row = pixel.clip(0, np.subtract(self._shape[::-1], 1)).T
        depth = self.image(mesh.points @ self._camera[:, 2])[row, column]
        edges = mesh.points[mesh.cells[:, 0]] - mesh.points[mesh.cells[:, 1]]
        return np.asarray(depth - seen[:, 2] < np.linalg.norm(edges, axis=1).mean())

    def scale_bar(self, axis: Axes) -> None:
        """Under the picture's lower left corner."""
        left, right, bottom, top = self.extent
        most = (right - left) / 2.5
        power = 10.0 ** np.floor(np.log10(most))
        length = max(size * power for size in (1, 2, 5) if size * power <= most * (1 + 1e-9))
        below = bottom - 0.05 * max(top - bottom, right - left)
        axis.set(xlim=axis.get_xlim(), ylim=axis.get_ylim())  # the bar must not widen them
        look: dict[str, Any] = {"clip_on": False, "scalex": False, "scaley": False}
        axis.plot([left, left + length], [below] * 2, color="black", solid_capstyle="butt", **look)
        label = f" {length:g} {self._mesh.unit.replace('um', 'µm')}"
        axis.text(left + length, below, label, verticalalignment="center", fontsize=7.5)

    def outline(
        self,
        axis: Axes,
        node_values: ArrayLike,
        level: float | Sequence[float],
        colour: Any = "black",
        width: float = 1.0,
        style: str = "solid",
    ) -> None:
        """Draw the lines on which a field has the given value or values."""
        image = np.where(self._edges, np.nan, self.image(node_values))
        seen = image[np.isfinite(image)]
        levels = [v for v in np.atleast_1d(level) if seen.size and seen.min() < v < seen.max()]
        if levels:
            look: dict[str, Any] = {"colors": [colour], "linewidths": width, "linestyles": style}
            axis.contour(image, levels, extent=self.extent, origin="lower", **look)

    def _shading(self, normals: Floats, triangles: Integers, seen: Integers) -> Any:
        """A black veil: thin where the surface faces the light, thick along its outlines."""
        facing = normals * np.sign(normals[:, 2:])
        smooth = np.column_stack(
            [np.bincount(triangles.ravel(), facing[:, axis].repeat(3)) for axis in range(3)]
        )
        blended = np.einsum("pka,pk->pa", smooth[self._nodes], self._weights)
        blended /= np.linalg.norm(blended, axis=1, keepdims=True).clip(1e-300)
        # Half of the face's own normal, so that creases stay visible.
        light = ((blended + facing[seen]) @ _LIGHT / 2).clip(0, 1)
        veil = np.zeros((self._edges.size, 4), dtype=np.uint8)
        veil[self._pixels, 3] = 130 * (1 - light)
        veil[self._edges.ravel(), 3] = 150
        return veil.reshape(*self._shape, 4)


def standard_views(mesh: Mesh, count: int = 3, pixels: int = 560) -> list[SurfaceView]:
    """One view of a flat sheet; else `count` views from around the mesh, above and below it."""
    if mesh.points.shape[1] == 2:
        return [SurfaceView(mesh, pixels=pixels)]
    _, spreads, axes = np.linalg.svd(np.cov(mesh.points.T))
    if spreads[2] < 0.15 * spreads[1]:
        # A thin wall shows most from nearly face on.
        up = axes[2] * np.sign(axes[2][np.abs(axes[2]).argmax()])
        angles = [(-80, 55), (-100, -55), (100, 30), (10, 30)]
        return [SurfaceView(mesh, *angles[index % 4], up, pixels) for index in range(count)]
    elevations = (25, 25, -30)
    return [
        SurfaceView(mesh, -60 + 360 * i / count, elevations[i % 3], pixels=pixels)
        for i in range(count)
    ]


def _surface(mesh: Mesh) -> Integers:
    if mesh not in _SURFACES:
        faces = mesh.cells if mesh.dimension == 2 else boundary_faces(mesh)[0]
        _SURFACES[mesh] = faces if faces.shape[1] == 3 else simplices(faces, "quadrilateral")[0]
    return _SURFACES[mesh]


def _camera(azimuth: float, elevation: float, up: ArrayLike) -> Floats:
    """Columns: to the right, upward and toward the viewer. Azimuth 0 is nearest to +x."""
    pole = np.asarray(up, dtype=float) / np.linalg.norm(np.asarray(up))
    first = np.eye(3)[0 if abs(pole[0]) < 0.9 else 1]
    first = first - (first @ pole) * pole
    first /= np.linalg.norm(first)
    turn, tilt = np.radians([azimuth, elevation])
    level = np.cos(turn) * first + np.sin(turn) * np.cross(pole, first)
    toward, right = np.cos(tilt) * level + np.sin(tilt) * pole, np.cross(pole, level)
    return np.column_stack([right, np.cross(toward, right), toward])


def _depth_jumps(depth: Floats) -> Booleans:
    """Pixels where the tissue ends or passes in front of itself. Depth is in pixels."""
    depth = np.nan_to_num(depth, nan=np.nanmin(depth, initial=0) - 1e6)
    jumps = np.zeros(depth.shape, dtype=bool)
    jumps[1:] |= np.abs(np.diff(depth, axis=0)) > 12
    jumps[:, 1:] |= np.abs(np.diff(depth, axis=1)) > 12
    return jumps
