"""Vortex lines in their box, projected from any direction, and the point vortices of a plane."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tgpe.analysis.plotting.labels import label_with_unit
from tgpe.analysis.plotting.panels import GREY, Layer, Panel
from tgpe.catalog.run_store.rows import side_of
from tgpe.common.quantities import HBAR
from tgpe.solver.box import CUBE_SETTINGS, box_in
from tgpe.solver.gas.model import Gas
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.vortices.lines import vortex_lines
from tgpe.solver.vortices.points import point_vortices

if TYPE_CHECKING:
    import xarray as xr

AZIMUTH, ELEVATION = 30, 25
LARGEST_TRACED = 128  # a larger field takes too long, and too much memory, to trace on a click
_SHORTEST_LINE = 10  # in ξ: leaves most thermal loops out
_MOST_BOLD = 20
_GAP = np.full((1, 3), np.nan)


class Lines:
    """A run's stored lines, or else those of its stored field, at `times`."""

    def __init__(self, run: "xr.Dataset") -> None:
        self._run, self._traced = run, dict[float, list[NDArray]]()
        self.is_stored, self._sides = "line_points" in run, np.array(box_sides(run))
        self._corner, side = box_corner(run), side_of(run.attrs) or 2 * np.pi
        points = np.prod(self._sides / side * run.attrs.get("resolution", np.inf))
        self.times: NDArray = np.empty(0)
        if self.is_stored:
            self._points, self._numbers, self._times = (
                run[f"line_{name}"].to_numpy() for name in ("points", "number", "time")
            )
            self.times = np.unique(self._times)
        elif len(self._sides) == 3 and points <= 1.001 * LARGEST_TRACED**3:
            self.times = field_times(run)

    def nearest(self, time: float) -> float:
        return float(self.times[abs(self.times - time).argmin()])

    def at(self, time: float) -> list[NDArray]:
        """The points of each line, longest line first."""
        if self.is_stored:
            now = self._times == time
            ends = np.flatnonzero(np.diff(self._numbers[now])) + 1
            return sorted(np.split(self._points[now].astype(float), ends), key=len, reverse=True)
        key = float(np.nan_to_num(time, nan=-1))
        if key not in self._traced and side_of(self._run.attrs):
            state, unit = _gas_state(self._run, time)
            self._traced[key] = [unit * line.points for line in vortex_lines(state, _SHORTEST_LINE)]
        if key not in self._traced:
            is_cube = (self._sides == 2 * np.pi).all()
            model = Model.described_by(self._run.attrs | (CUBE_SETTINGS if is_cube else {}))
            state = State.from_field(model, field_at(self._run, time).to_numpy())
            found = vortex_lines(state, _SHORTEST_LINE * model.coherence_length)
            self._traced[key] = [line.points for line in found]
        return self._traced[key]

    def panel(
        self,
        time: float,
        azimuth: float = AZIMUTH,
        elevation: float = ELEVATION,
        centre: ArrayLike | None = None,
    ) -> Panel:
        """The periodic box around `centre`, with the lines' shadow on its floor."""
        lines, half = self.at(time), self._sides / 2
        middle = self._corner + half if centre is None else centre
        # The long lines stand out from the thermal loops, unless they are a tangle.
        long = sum(3 * len(line) > len(lines[0]) for line in lines)
        long *= long <= _MOST_BOLD
        bold, faint = (
            np.vstack([_GAP, *(_wrapped(line - middle, half) for line in some)])
            for some in (lines[:long], lines[long:])
        )
        shadow = bold * [1, 1, 0] - [0, 0, half[2]]
        view = _view(azimuth, elevation)

        def seen(kind: Any, points: NDArray, colour: int) -> Layer:
            right, up = view @ points.T
            return Layer(kind, right, up, colour=colour)

        layers = [seen("thin", half * _edges(), GREY), seen("thin", shadow, 5)]
        layers += [seen("thin", faint, 1), seen("line", bold, 1)]
        title = time_title(time) + ("" if lines else ": no lines")
        reach = 1.01 * float(np.linalg.norm(half))  # so that the scale holds as it turns
        ends = -reach, reach
        return Panel("", "", layers, title=title, x_range=ends, y_range=ends, frameless=True)


def point_times(run: "xr.Dataset") -> NDArray:
    """When a plane has point vortices to show: those it stored, or else those of its fields."""
    if "vortex_time" in run:
        return np.unique(run["vortex_time"])
    return field_times(run) if len(box_sides(run)) == 2 else np.empty(0)


def points_panel(run: "xr.Dataset", time: float) -> Panel:
    if "vortex_time" in run:
        now = run["vortex_time"].to_numpy() == time
        positions, signs = (run[f"vortex_{name}"].to_numpy()[now] for name in ("position", "sign"))
    elif side_of(run.attrs):
        state, unit = _gas_state(run, time)
        positions, signs = (found := point_vortices(state)).positions * unit, found.signs
    else:
        state = State.from_field(Model.described_by(run.attrs), field_at(run, time).to_numpy())
        positions, signs = vars(point_vortices(state)).values()
    layers = [
        Layer("points", positions[signs == sign, 0], positions[signs == sign, 1], label, colour)
        for colour, (sign, label) in enumerate(((1, "vortex"), (-1, "antivortex")))
    ]
    title, corner = time_title(time) + ": no vortices" * (not len(signs)), box_corner(run)
    across, up = zip(corner.tolist(), (corner + box_sides(run)).tolist(), strict=True)
    labels = (label_with_unit(axis, run.get("vortex_position", run.get("x"))) for axis in "xy")
    return Panel(next(labels), next(labels), layers, title=title, x_range=across, y_range=up)


def _gas_state(run: "xr.Dataset", time: float) -> tuple[State, float]:
    """With the grid's spacing for the unit of length, and that. Its potential is only a token."""
    row, field = run.attrs, field_at(run, time).to_numpy()
    unit, hbar = row["box_length"] / row["resolution"], HBAR if row["units"] == "SI" else 1.0
    g = row["interaction"] * row["mass"] / hbar**2 * unit ** (2 - field.ndim)
    box = {name: row[name] for name in CUBE_SETTINGS} | {"box_length": row["resolution"]}
    token = float(bool(row.get("potential") or row.get("potential_file")))
    gas = Gas(row["resolution"], **box, interaction=g, potential=token)
    return State.from_field(gas, field * unit ** (field.ndim / 2)), unit


def box_corner(run: "xr.Dataset") -> NDArray:
    return np.multiply(box_sides(run), -0.5 if side_of(run.attrs) else 0.0)


def box_sides(run: "xr.Dataset") -> tuple[float, ...]:
    box, field = box_in(run.attrs), run.get("psi", run.get("snapshots"))
    if box and (side := side_of(run.attrs)):
        return tuple(side * aspect for aspect in box.aspects)
    shape = [] if field is None else [field.sizes[axis] for axis in "xyz" if axis in field.dims]
    return box.lengths if box and (not shape or box.is_spanned_by(shape)) else (2 * np.pi,) * 3


def field_times(run: "xr.Dataset") -> NDArray:
    """When the run stored its field. NaN stands for the end of the run."""
    if "snapshots" in run:
        return run["snapshot_time"].to_numpy()
    return np.array([np.nan] * ("psi" in run))


def field_at(run: "xr.Dataset", time: float) -> "xr.DataArray":
    return run["psi"] if np.isnan(time) else run["snapshots"].sel(snapshot_time=time)


def time_title(time: float) -> str:
    if np.isnan(time):
        return "final state"
    return f"t = {round(time, 1):g}" if time >= 1 else f"t = {time:.3g}"


def _wrapped(line: NDArray, half: NDArray) -> NDArray:
    """Closed, brought into the box around the origin, and cut where it crosses a face."""
    points = (np.vstack([line, line[:1]]) + half) % (2 * half) - half
    crossings = np.flatnonzero((abs(np.diff(points, axis=0)) > half).any(axis=1)) + 1
    return np.vstack([np.insert(points, crossings, np.nan, axis=0), _GAP])


def _view(azimuth: float, elevation: float) -> NDArray:
    """The screen's right and up, in the box. z stays upright."""
    turn, tilt = np.radians([azimuth, elevation])
    right = [-np.sin(turn), np.cos(turn), 0]
    up = [-np.sin(tilt) * np.cos(turn), -np.sin(tilt) * np.sin(turn), np.cos(tilt)]
    return np.array([right, up])


def _edges() -> NDArray:
    along_x = [np.vstack([[-1, a, b], [1, a, b], _GAP]) for a in (-1, 1) for b in (-1, 1)]
    return np.vstack([np.roll(np.vstack(along_x), axis, axis=1) for axis in range(3)])
