"""The frame and the window of an analysis on the globe."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import radians, sqrt

import geopandas as gpd
import numpy as np
import numpy.typing as npt
import shapely
from affine import Affine
from pyproj import CRS

from ppgeo._core.hints import Length
from ppgeo.crs.conversion import convert
from ppgeo.crs.properties import arc_degree, geod_of, same_crs
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.numerics.segments import cut_segments
from ppgeo.numerics.sphere.geometry import Sphere
from ppgeo.numerics.sphere.meshes import GlobeMesh
from ppgeo.space import shapes, world
from ppgeo.space.frame import Frame, spread_over
from ppgeo.space.units import METRES, parse_degrees, unit_name
from ppgeo.space.window import Window

ON_THE_GLOBE = (
    "mean_intensity, median_intensity, asymptotic_variance, kernel_intensity, adaptive_intensity, "
    "select_bandwidth, covariate_intensity, rank_covariates, intensity_model, covariate_test, "
    "association_test, compare_intensity, time_profile, change_test, space_time_intensity, "
    "forecast, score_map, and the Poisson, Thomas and MaternCluster models"
)
# In degrees. The first gives as many cells as a flat map has, and the last the most it may have.
_DEFAULT_CELLS = 0.5, 0.25, 0.125
# As on a flat map, the default puts at least so many cells in the window if it can.
_FEWEST_CELLS = 40_000
# In degrees. A coordinate this near to 180° or to a pole is off it by rounding.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class GlobeFrame(Frame):
    """Longitude and latitude in degrees, times the length of a degree on the `sphere`."""

    crs: CRS
    sphere: Sphere

    @classmethod
    def of(cls, degrees: CRS, unit: str) -> "GlobeFrame":
        """On the ellipsoid of `degrees`."""
        unit, body = unit_name(unit), geod_of(degrees)
        sphere = Sphere.of_ellipsoid(body.a / METRES[unit], body.b / METRES[unit])
        return cls(degrees, unit, radians(sphere.radius), (0.0, 0.0), sphere)

    @property
    def geometry(self) -> Sphere:
        return self.sphere

    def length(self, name: str, value: Length) -> float:
        """It may also be in degrees of arc, such as "0.1°"."""
        degrees = parse_degrees(name, value)
        return super().length(name, value) if degrees is None else degrees * self.scale

    def project(self, xy: Array, crs: CRS | None) -> Array:
        places = convert(xy, crs, self.crs) * self.scale
        places[:, 0] = self.sphere.wrapped(places[:, 0])
        return places

    def transform(self, mesh: Mesh) -> Affine:
        total = mesh.shape[1] // 2
        return Affine(180 / total, 0, -180, 0, -180 / total, round(mesh.north / self.scale, 10))

    def in_crs(self, geometry: shapes.SameShapes) -> shapes.SameShapes:
        return shapely.transform(geometry, lambda xy: world.snapped(xy / self.scale, _ROUNDING))

    def from_degrees(self, geometry: shapes.SameShapes) -> shapes.SameShapes:
        return shapely.transform(geometry, lambda lonlat: lonlat * self.scale)

    def layer(
        self, columns: Mapping[str, npt.ArrayLike], geometry: npt.ArrayLike
    ) -> gpd.GeoDataFrame:
        """Edges have a vertex every degree, so that they bend on any other map."""
        return super().layer(columns, shapely.segmentize(geometry, self.scale))

    def project_segments(self, segments: Array, crs: CRS | None) -> Array:
        """One across 180° stays whole, with its second end beyond the map."""
        assert crs is not None
        step = 90 if same_crs(crs, self.crs) else world.STEP * arc_degree(crs)
        ends = super().project_segments(cut_segments(segments, step), crs)
        ends[:, 2] = ends[:, 0] + self.sphere.wrapped(ends[:, 2] - ends[:, 0])
        return ends

    def project_lines(self, lines: Array, crs: CRS | None) -> Array:
        assert crs is not None
        return self.from_degrees(world.lines_in_degrees(lines, crs, self.crs))


class GlobeWindow(Window):
    """A window whose `polygon` lies between 180° west and 180° east, and is cut along there.

    Its `bounds` go right around the globe, and its `diameter` is the distance to the antipode.
    """

    frame: GlobeFrame

    def __init__(
        self,
        polygon: shapely.Geometry,
        frame: GlobeFrame,
        source_crs: CRS | None = None,
        tolerance: float = 0.0,
    ) -> None:
        """By Green's theorem |W| = −∮ height dx, which Simpson's rule gives over each degree."""
        super().__init__(shapely.segmentize(polygon, frame.scale), frame, source_crs, tolerance)
        sphere, (x0, y0, x1, y1) = frame.sphere, self.edges.T
        heights = (sphere.height(y0) + 4 * sphere.height((y0 + y1) / 2) + sphere.height(y1)) / 6
        self.area, self.diameter = float(heights @ (x0 - x1)), sphere.half_turn
        self.width = 2 * sphere.half_turn
        self.bounds = -sphere.half_turn, self.bounds[1], sphere.half_turn, self.bounds[3]
        self.is_rectangle = polygon.area > self.width * self.height * (1 - 1e-9)

    @property
    def mesh_side(self) -> float:
        """Harmonics span the whole globe, however few rows the window has."""
        return sqrt(2) * self.diameter

    @cached_property
    def perimeter(self) -> float:
        """Without the cut along 180°."""
        sphere, ends = self.frame.sphere, self.edges.reshape(-1, 2, 2)
        real = ends[(abs(ends[..., 0]) < sphere.half_turn - self.tolerance).any(axis=1)]
        return float(np.linalg.norm(np.diff(sphere.embed(real), axis=1), axis=2).sum())

    @property
    def default_cell(self) -> float:
        """Half a degree, or a quarter or an eighth in a small window."""
        sides, wanted = np.multiply(_DEFAULT_CELLS, self.frame.scale), self.area / _FEWEST_CELLS
        return float(next((side for side in sides if side <= sqrt(wanted)), sides[-1]))

    def mesh(self, cell: float, margin: float = 0.0) -> GlobeMesh:
        _, south, _, north = self.bounds
        return GlobeMesh.between(self.frame.sphere, south - margin, north + margin, cell)

    def mesh_through(self, corner: Array, cell: float) -> Mesh | None:
        mesh = self.mesh(cell)
        # In cells: how far the corner is off the mesh's, and how far that grows around the globe.
        gaps = np.array([*mesh.pixels(corner), self.width / cell])
        is_aligned = np.allclose(gaps, [*np.rint(gaps[:2]), mesh.shape[1]], rtol=0, atol=0.01)
        return mesh if is_aligned else None

    def grown_box(self, margin: float) -> Window:
        (west, south, east, north), pole = self.bounds, self.frame.sphere.half_turn / 2
        return self.part(
            shapely.box(west, max(south - margin, -pole), east, min(north + margin, pole))
        )

    @property
    def probes(self) -> Array:
        return spread_over(self.polygon)

    def outline(self, crs: CRS | None) -> shapely.Geometry | None:
        assert crs is not None
        return world.polygon_on_map(self.frame.in_crs(self.polygon), self.frame.crs, crs)

    def contains(self, xy: Array) -> Array:
        """A place on 180° is tried on both sides of the cut, and one on a pole all along it."""
        inside, east = super().contains(xy), self.bounds[2]
        on_cut = ~inside & (abs(abs(xy[:, 0]) - east) <= self.tolerance)
        inside[on_cut] = super().contains(xy[on_cut] * [-1, 1])
        for y in set(self.bounds[1::2]):
            if abs(y) >= east / 2 - self.tolerance:
                inside |= abs(xy[:, 1] - y) <= self.tolerance
        return inside

    def uniform(self, count: int, rng: np.random.Generator) -> Array:
        """Candidates are uniform by area over the cells that meet the window."""
        mesh, sphere = self.mesh(self.default_cell), self.frame.sphere
        share = self.share(mesh).ravel()
        cells = np.flatnonzero(share)
        passed = np.cumsum(mesh.areas_of(cells))

        def draw(size: int) -> tuple[Array, Array]:
            chosen = cells[np.searchsorted(passed, rng.random(size) * passed[-1])]
            (x, y), (across, up) = mesh.centres(chosen).T, rng.random((2, size))
            low, high = sphere.height(y - mesh.cell / 2), sphere.height(y + mesh.cell / 2)
            xy = np.column_stack([x + (across - 0.5) * mesh.cell, low + up * (high - low)])
            return sphere.from_equal_area(xy), share[chosen] == 1

        return self._first_inside(count, draw, self.area, passed[-1])


def frame_at(crs: CRS | None, unit: str, origin: tuple[float, float]) -> Frame:
    """`Frame.at`, for a working CRS that may be in degrees."""
    return GlobeFrame.of(crs, unit) if crs and crs.is_geographic else Frame.at(crs, unit, origin)
