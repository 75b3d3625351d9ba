"""Distances and lines, on the Earth or in a plane. A point is (x, y) or (longitude, latitude).

Points are arrays whose last axis has length 2, and the other axes broadcast.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.files.errors import input_error
from gridrisk.files.messages import note_naming
from gridrisk.grid.model import NO_ELEMENT, Grid, live_branches
from gridrisk.numerics.arrays import Floats, Ints

EARTH_RADIUS_KM = 6371.0088
_REMEDY = "give grid.coordinates_file, a table with the columns bus, longitude, latitude or bus, x, y"


@dataclass(frozen=True)
class Plane:
    km_per_unit: float = 1.0

    def distance_km(self, start: ArrayLike, end: ArrayLike) -> Floats:
        return self.km_per_unit * np.linalg.norm(np.subtract(end, start), axis=-1)

    def along(self, start: ArrayLike, end: ArrayLike, share: ArrayLike) -> Floats:
        """The point at this share of the way."""
        return np.add(start, np.asarray(share)[..., None] * np.subtract(end, start))

    def inside_km(self, start: ArrayLike, end: ArrayLike, centre: ArrayLike, radius_km: ArrayLike) -> Floats:
        """How much of the way lies within a circle."""
        way, to_centre = (
            self.km_per_unit * np.subtract(end, start),
            self.km_per_unit * np.subtract(centre, start),
        )
        heading = _unit(way)
        nearest = _dot(heading, to_centre)
        aside = heading[..., 0] * to_centre[..., 1] - heading[..., 1] * to_centre[..., 0]
        half_chord = np.sqrt((np.square(radius_km) - aside**2).clip(0))
        return _overlap(nearest, half_chord, self.distance_km(start, end))


@dataclass(frozen=True)
class Sphere:
    """Ways follow great circles, also across the date line and the poles."""

    def distance_km(self, start: ArrayLike, end: ArrayLike) -> Floats:
        return EARTH_RADIUS_KM * _arc(start, end)[2]

    def along(self, start: ArrayLike, end: ArrayLike, share: ArrayLike) -> Floats:
        origin, heading, length = _arc(start, end)
        angle = (length * np.asarray(share))[..., None]
        x, y, z = np.moveaxis(np.cos(angle) * origin + np.sin(angle) * heading, -1, 0)
        return np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))

    def inside_km(self, start: ArrayLike, end: ArrayLike, centre: ArrayLike, radius_km: ArrayLike) -> Floats:
        (origin, heading, length), middle = _arc(start, end), _direction(centre)
        nearest = np.arctan2(_dot(heading, middle), _dot(origin, middle))
        aside = np.arcsin(_dot(np.cross(origin, heading), middle).clip(-1, 1))
        radius = np.minimum(np.divide(radius_km, EARTH_RADIUS_KM), np.pi)
        # Pythagoras on the sphere, in haversines, which keep their digits for small circles.
        haversine = (np.sin(radius / 2) ** 2 - np.sin(aside / 2) ** 2) / np.cos(aside)
        half_chord = 2 * np.arcsin(np.sqrt(haversine.clip(0, 1)))
        both_ways = _overlap(nearest, half_chord, length) + _overlap(nearest + 2 * np.pi, half_chord, length)
        return EARTH_RADIUS_KM * both_ways


Surface = Plane | Sphere


class Routes(NamedTuple):
    """The lines in service, each the shortest way between its buses."""

    surface: Surface
    element: Ints
    start: Floats
    end: Floats

    @property
    def length_km(self) -> Floats:
        return self.surface.distance_km(self.start, self.end)

    def points(self, shares: ArrayLike) -> Floats:
        """By line and share of its way."""
        return self.surface.along(self.start[:, None], self.end[:, None], shares)

    def inside_km(self, centre: ArrayLike, radii_km: ArrayLike) -> Floats:
        """By radius and line."""
        return self.surface.inside_km(self.start, self.end, centre, np.asarray(radii_km, float)[..., None])


def surface_of(grid: Grid, km_per_unit: float = 1.0) -> Surface:
    return Sphere() if grid.geographic else Plane(km_per_unit)


def bus_points(grid: Grid, needed: Ints) -> Floats:
    """The place of every bus, NaN where it has none. Raises `InputError` if a needed one has none."""
    buses, branches = grid.buses, grid.branches
    points = np.column_stack([buses.x, buses.y])
    if not np.isfinite(points).all(axis=1).any():
        raise input_error(grid.name, "", f"the grid has no coordinates; {_REMEDY}")
    for inner, outer in ((branches.to_bus, branches.from_bus), (branches.from_bus, branches.to_bus)):
        unplaced = np.isnan(points.sum(axis=1))
        taken = buses.is_internal[inner] & unplaced[inner] & ~unplaced[outer]
        points[inner[taken]] = points[outer[taken]]
    wanted = np.unique(needed)
    for sentence in note_naming(
        buses.label[wanted[np.isnan(points[wanted]).any(axis=1)]], "buses have no coordinates"
    ):
        raise input_error(grid.name, "", f"some {sentence[:-1]}; {_REMEDY}")
    if len(wanted) > 1 and not np.ptp(points[wanted], axis=0).any():
        raise input_error(grid.name, "", f"all buses have the same coordinates; {_REMEDY}")
    return points


def line_branches(grid: Grid) -> Ints:
    """The branch of each line in service, in the order of the elements."""
    element = grid.branches.element
    rows = np.flatnonzero(
        live_branches(grid) & (element != NO_ELEMENT) & (grid.elements.kind[element] == "line")
    )
    return rows[np.argsort(element[rows], kind="stable")]


def line_routes(grid: Grid, km_per_unit: float = 1.0) -> Routes:
    """`km_per_unit` scales coordinates that are not longitude and latitude."""
    rows = line_branches(grid)
    start, end = grid.branches.from_bus[rows], grid.branches.to_bus[rows]
    points = bus_points(grid, np.concatenate([start, end]))
    return Routes(surface_of(grid, km_per_unit), grid.branches.element[rows], points[start], points[end])


def route_assumptions(grid: Grid, routes: Routes) -> list[str]:
    sentences = ["Every line runs overhead, by the shortest way between its buses."]
    if isinstance(routes.surface, Plane):
        unit_km = routes.surface.km_per_unit
        sentences.append(
            f"The coordinates are not longitude and latitude; a unit is taken as {unit_km:g} km."
        )
    pointlike = grid.elements.id[routes.element[routes.length_km == 0]]
    return sentences + note_naming(pointlike, "Lines with both ends in one place have no length to expose")


def _direction(point: ArrayLike) -> Floats:
    longitude, latitude = np.moveaxis(np.radians(point), -1, 0)
    across = np.cos(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], axis=-1)


def _arc(start: ArrayLike, end: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The unit vectors of the start and of the heading there, and the length in radians."""
    origin, goal = _direction(start), _direction(end)
    normal = np.cross(origin, goal - origin)
    length = np.arctan2(np.linalg.norm(normal, axis=-1), _dot(origin, goal))
    return origin, np.cross(_unit(normal), origin), length


def _dot(one: Floats, other: Floats) -> Floats:
    return (one * other).sum(axis=-1)


def _unit(vector: Floats) -> Floats:
    length = np.linalg.norm(vector, axis=-1, keepdims=True)
    return vector / np.where(length > 0, length, 1.0)


def _overlap(middle: Floats, half: Floats, length: Floats) -> Floats:
    """Of the interval around `middle` with the one from 0 to `length`."""
    return (np.minimum(middle + half, length) - np.maximum(middle - half, 0.0)).clip(0)
