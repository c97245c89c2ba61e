"""Finding the variables that hold horizontal positions, and reading them."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives
from coupledda.localization.geometry import Geometry, Plane, Sphere
from coupledda.parallel.ranks import even_part
from coupledda.state.layout import Layout, Points
from coupledda.state.placement import OuterDims
from coupledda.state.settings import GridSettings
from coupledda.state.si import LENGTHS, spelling
from coupledda.state.store import TILE, Store, Variable

_LON = (
    "lon",
    "longitude",
    "long",
    "lons",
    "nav_lon",
    "geolon",
    "xlong",
    "loncell",
    "tlon",
    "tlong",
    "lon_rho",
)
_LAT = ("lat", "latitude", "lats", "nav_lat", "geolat", "xlat", "latcell", "tlat", "lat_rho")
_UNDECLARED_FILL = 999.0  # degrees; markers such as -999 and 1e20 often come with no attribute
_SAME_PLACE = 1e-6  # relative; float32 and float64 copies of one grid agree to this


@dataclass(frozen=True)
class Frame:
    """The horizontal dimensions of some positions."""

    sizes: Mapping[str, int]
    origin: int

    def named_in(self, variable: Variable) -> tuple[str, ...] | None:
        """The variable's horizontal dimensions, if it has these."""
        fits = all(variable.sizes.get(dim) == size for dim, size in self.sizes.items())
        return tuple(self.sizes) if fits else None

    def shaped_in(self, variable: Variable, axes: OuterDims) -> tuple[str, ...] | None:
        """The variable's last dimensions, if it comes from another file and they have these sizes."""
        own = tuple(dim for dim in axes.spatial(variable) if dim != TILE)
        tile = (TILE,) if TILE in variable.dims else ()
        dims = tile + own[len(tile) - len(self.sizes) :]
        fits = [variable.sizes[dim] for dim in dims] == list(self.sizes.values())
        return dims if fits and variable.origin != self.origin else None

    def dims_in(self, variable: Variable, axes: OuterDims) -> tuple[str, ...] | None:
        return self.named_in(variable) or self.shaped_in(variable, axes)


@dataclass(frozen=True)
class Pair:
    """A longitude and a latitude, or x and y. A dimension with no variable stands for 0, 1, 2, ..."""

    x: Variable | str
    y: Variable | str | None
    frame: Frame
    geometry: Geometry
    pole: tuple[float, float, float] | None = None  # of a rotated grid: longitude, latitude, third angle

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each if isinstance(each, str) else each.name for each in (self.x, self.y) if each)


def _horizontal(variable: Variable, axes: OuterDims) -> dict[str, int]:
    dims = axes.spatial(variable)
    if variable.name in dims:  # an axis is the same on every tile
        dims = (variable.name,)
    while len(dims) > 2 and variable.sizes[dims[0]] == 1:
        dims = dims[1:]
    return {dim: variable.sizes[dim] for dim in dims}


def _is_angle(variable: Variable, usual: Sequence[str], standard: str, direction: str) -> bool:
    units = spelling(variable.text("units")).replace("_", "").replace("degrees", "degree")
    if variable.packing is None or variable.text("standard_name").startswith("grid_"):
        return False
    return (
        variable.text("standard_name") == standard
        or units in (f"degree{direction}", f"degree{direction[0]}")
        or variable.name.lower() in usual
    )


def angles(variables: Mapping[str, Variable]) -> tuple[list[Variable], list[Variable]]:
    """The longitudes and the latitudes, by their attributes or usual names; usual names first."""
    lon, lat = (
        sorted(
            (each for each in variables.values() if _is_angle(each, usual, standard, direction)),
            key=lambda each: each.name.lower() not in usual,
        )
        for usual, standard, direction in ((_LON, "longitude", "east"), (_LAT, "latitude", "north"))
    )
    return lon, lat


def named(store: Store, key: str, name: str) -> Variable:
    """The numeric variable that a key of `grid` names."""
    variable = store.variables.get(name)
    if variable is None or variable.packing is None:
        numeric = [each.name for each in store.variables.values() if each.packing]
        raise InputError(
            f'.grid.{key}: "{name}" is not a numeric variable of {store.source} or its grid files. '
            f"{alternatives(name, numeric)}"
        )
    return variable


@dataclass(frozen=True)
class PositionFinder:
    """Finds the candidates for the positions of a store's variables."""

    store: Store
    axes: OuterDims
    settings: GridSettings
    sphere: Sphere

    def pairs(self, layout: Layout) -> list[Pair]:
        """The best first: the configuration's, else the layout's, else what the attributes show."""
        settings = self.settings
        if settings.lon and settings.lat:
            pair = self._pair(named(self.store, "lon", settings.lon), named(self.store, "lat", settings.lat))
            if pair is None:
                raise InputError(
                    f'.grid.lat: "{settings.lon}" and "{settings.lat}" do not form a grid. They must have '
                    "the same dimensions, or one dimension each."
                )
            return [pair]
        if settings.x:
            y = self._axis("y", settings.y) if settings.y else None
            found = self._plane(self._axis("x", settings.x), y)
        elif layout.lon:
            found = self.of_layout(layout)
        else:
            found = self._on_sphere() or self._rotated() or self._on_plane()
        if not found:
            hint = layout.grid_hint or (
                "Name them, as in `grid: {lon: LON, lat: LAT}` or, on a plane, `grid: {x: X, y: Y}`; "
                "`grid: {file: ...}` takes them from another file."
            )
            raise InputError(
                f".grid: no positions are found in {self.store.source}. {hint} "
                f"{alternatives('', self.store.variables)}"
            )
        if settings.period and isinstance(found[0].geometry, Sphere):
            raise InputError(
                ".grid.period: a grid on the sphere has no period. Remove it, or name `x` and `y`."
            )
        return found

    def of_layout(self, points: Points) -> list[Pair]:
        variables = self.store.variables
        present = [
            names for names in zip(points.lon, points.lat, strict=True) if set(names) <= set(variables)
        ]
        return [pair for lon, lat in present if (pair := self._pair(variables[lon], variables[lat]))]

    def _pair(
        self, x: Variable | str, y: Variable | str | None, geometry: Geometry | None = None
    ) -> Pair | None:
        across, along = self._sizes(x), self._sizes(y or x)
        if not across or not (across == along or len(across) == len(along) == 1):
            return None
        frame = Frame(across if across == along else along | across, 0 if isinstance(x, str) else x.origin)
        return Pair(x, y, frame, geometry or self.sphere)

    def _sizes(self, axis: Variable | str) -> dict[str, int]:
        if isinstance(axis, Variable):
            return _horizontal(axis, self.axes)
        return {axis: next(each.sizes[axis] for each in self.store.variables.values() if axis in each.dims)}

    def _on_sphere(self) -> list[Pair]:
        found = [
            pair for both in itertools.product(*angles(self.store.variables)) if (pair := self._pair(*both))
        ]
        # Where both exist, one-dimensional axes are only nominal.
        return sorted(found, key=lambda pair: (pair.frame.origin >= 0, -len(self._sizes(pair.x))))

    def _with(self, attribute: str, value: str) -> list[Variable]:
        return [each for each in self.store.variables.values() if each.text(attribute) == value]

    def _rotated(self) -> list[Pair]:
        lon, lat = (self._with("standard_name", f"grid_{name}") for name in ("longitude", "latitude"))
        if not lon or not lat:
            return []
        try:
            given = self._with("grid_mapping_name", "rotated_latitude_longitude")[0].attributes
            pole = (
                float(given["grid_north_pole_longitude"]),
                float(given["grid_north_pole_latitude"]),
                float(given.get("north_pole_grid_longitude", 0)),
            )
        except LookupError:
            raise InputError(
                f".grid: {self.store.source} has a rotated grid but does not say where its pole is. "
                "Give the true positions with `grid: {file, lon, lat}`."
            ) from None
        pairs = (self._pair(*both) for both in itertools.product(lon, lat))
        return [Pair(pair.x, pair.y, pair.frame, self.sphere, pole) for pair in pairs if pair]

    def _on_plane(self) -> list[Pair]:
        xs, ys = (self._plane_axes(axis) for axis in "xy")
        for each in xs + ys:
            if spelling(each.text("units")).startswith("degree"):
                raise InputError(
                    f'.grid: "{each.name}" is in degrees, but nothing says that it is a longitude or a '
                    "latitude. Name them with `grid: {lon, lat}`."
                )
        others: Sequence[Variable | None] = ys if ys else (None,)
        return [pair for x in xs for y in others for pair in self._plane(x, y)]

    def _plane_axes(self, axis: str) -> list[Variable]:
        described = self._with("standard_name", f"projection_{axis}_coordinate") + self._with(
            "axis", axis.upper()
        )
        # A field that happens to be called x or y, as in a Lorenz model, is not a coordinate.
        called = [
            each
            for each in self.store.variables.values()
            if each.name.lower() == axis
            and (each.auxiliary or each.name in each.dims or self._is_shared(each))
        ]
        return [each for each in dict.fromkeys(described or called) if each.packing]

    def _is_shared(self, variable: Variable) -> bool:
        """Whether the first two members have the same values."""
        if (member := self.axes.member) is None or variable.sizes.get(member, 1) == 1:
            return True
        first, second = (self.store.read(variable, {member: slice(i, i + 1)}) for i in (0, 1))
        return variable.packing is not None and np.array_equal(first, second, equal_nan=True)

    def _axis(self, key: str, name: str) -> Variable | str:
        variables = self.store.variables
        if name not in variables and any(name in each.dims for each in variables.values()):
            return name
        return named(self.store, key, name)

    def _plane(self, x: Variable | str, y: Variable | str | None) -> list[Pair]:
        given = self.settings.period or (0.0,)
        if y is None and len(given) > 1:
            raise InputError(".grid.period: a line has one period. Give one length, or name `y`.")
        pair = self._pair(x, y, Plane((given[0], given[-1] if y else 0.0)))
        return [pair] if pair else []

    def read(self, pair: Pair, frame: Frame) -> tuple[Array, Array]:
        """The positions (column,) in degrees or metres, in the order of `frame`; NaN where there are none."""
        x = self._spread(pair.x, frame, pair.geometry)
        y = np.zeros_like(x) if pair.y is None else self._spread(pair.y, frame, pair.geometry)
        if isinstance(pair.geometry, Plane):
            missing = ~(np.isfinite(x) & np.isfinite(y))
            for name, values, period in zip(pair.names, (x, y), pair.geometry.period, strict=False):
                if period and (span := np.ptp(values[~missing])) > period:
                    raise InputError(
                        f'.grid.period: {period:g} is less than the extent of "{name}", {span:g}. '
                        "Give the length of the whole domain; a bare number is in metres."
                    )
        else:
            missing = ~((np.abs(x) < _UNDECLARED_FILL) & (np.abs(y) < _UNDECLARED_FILL))
            if len(wrong := y[~missing & (np.abs(y) > 90.001)]) or missing.all():
                raise InputError(
                    f'.grid: "{pair.names[1]}" in {self.store.source} holds a latitude of '
                    f"{(wrong if len(wrong) else y)[0]:g}. Latitudes lie between -90 and 90: check that "
                    "`lon` and `lat` are not swapped. On a plane, name `x` and `y`."
                )
            y = np.clip(y, -90, 90)
            _warn_of_radians(pair, x[~missing], y[~missing])
            if pair.pole:
                x, y = _unrotated(x, y, *pair.pole)
        return np.where(missing, np.nan, x), np.where(missing, np.nan, y)

    def _spread(self, axis: Variable | str, frame: Frame, geometry: Geometry) -> Array:
        sizes = self._sizes(axis)
        if isinstance(axis, str):
            values = np.arange(float(sizes[axis]))
        else:
            values, units = constant(self.store, self.axes, axis, tuple(sizes)), spelling(axis.text("units"))
            if isinstance(geometry, Plane):
                values = values * LENGTHS.get(units, 1.0)
            elif units.startswith("rad") or self.settings.radians:
                values = np.degrees(values)
        values = values.transpose([list(sizes).index(dim) for dim in frame.sizes if dim in sizes])
        values = values.reshape([sizes.get(dim, 1) for dim in frame.sizes])
        return np.broadcast_to(values, tuple(frame.sizes.values())).ravel()


def _warn_of_radians(pair: Pair, lon: Array, lat: Array) -> None:
    """A whole globe in radians would pass for a domain of 6° by 3°."""
    unstated = isinstance(pair.y, Variable) and not pair.y.text("units")
    if unstated and np.abs(lat).max() < 1.571 and np.ptp(lat) > 2.5 and 5.5 < np.ptp(lon) < 6.284:
        logging.getLogger("coupledda").warning(
            '"%s" and "%s" state no units and are taken for degrees, but look like radians. If they are, '
            "set `grid: {radians: true}`.",
            *pair.names,
        )


def constant(store: Store, axes: OuterDims, variable: Variable, dims: tuple[str, ...]) -> Array:
    """A coordinate's values over `dims`, in float64. They must be the same for all members and times."""
    fixed = axes.place(variable, dims).fixed
    outer = [dim for dim in variable.dims if dim not in dims and dim not in fixed]
    boxes = [
        {**fixed, **{dim: slice(i, i + 1) for dim, i in zip(outer, at, strict=True)}}
        for at in np.ndindex(*(variable.sizes[dim] for dim in outer))
    ]
    start, ranks = boxes[0], store.ranks
    first = store.read(variable, start)
    for index in boxes[even_part(len(boxes), range(ranks.size), ranks.rank)][ranks.first :]:
        other = store.read(variable, index)
        if np.array_equal(first, other) or np.allclose(
            first, other, _SAME_PLACE, _SAME_PLACE, equal_nan=True
        ):
            continue
        if any(index[dim].start for dim in outer if dim in axes.time):
            raise InputError(
                f'.grid: "{variable.name}" changes with time in {store.locate(variable, index)}. '
                "A grid that moves is analysed one record at a time: choose one with `time_index`."
            )
        raise InputError(
            f'.background: the members differ in grid: "{variable.name}" in {store.locate(variable, index)} '
            f"is not as in the first member, {store.locate(variable, start)}. All must be on one grid."
        )
    return first.astype(np.float64).reshape([variable.sizes[dim] for dim in dims])


def _unrotated(lon: Array, lat: Array, pole_lon: float, pole_lat: float, turn: float) -> tuple[Array, Array]:
    """True positions from those about a rotated pole (CF appendix F)."""
    east, north, up = Sphere().points(lon - turn, lat).T
    sine, cosine = np.sin(np.radians(pole_lat)), np.cos(np.radians(pole_lat))
    lon, lat = Sphere().positions(np.stack([sine * east - cosine * up, north, cosine * east + sine * up], -1))
    return (lon + pole_lon) % 360 - 180, lat
