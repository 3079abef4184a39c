"""Taking data out of NumPy, torch, xarray and DASCore with time last, and putting results back. None of them is needed."""

import datetime
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..dsp.axes import Axis
from ..runtime.messages import InputError
from ..runtime.values import Parameter
from .arrays import ArraySource, Dimension, View, as_real, is_instance
from .axes import SECOND, in_base_units, unit_of
from .coordinates import Coordinate, as_date, coordinates_of, dimension_of, order_of, places_in, time_axis_of
from .sources import Companion

_TRUE_OF_THE_INPUT = (
    "valid_range",
    "valid_min",
    "valid_max",
    "actual_range",
    "statsV1",
)  # attributes that a result may not keep to
_OF_COORDINATES = ("coordinates", "grid_mapping")  # the rest of an encoding is the packing of the input's values


def _view(data: Any, name: str) -> View:
    if is_instance(data, "xarray", "Dataset"):
        raise InputError(f"{name} is a Dataset: give one of its variables, {', '.join(map(str, data.data_vars))}")
    if is_instance(data, "dascore", "BaseSpool"):
        raise InputError(f"{name} is a spool: give one of its patches, such as {name}[0]")
    return View.of(data.data if is_instance(data, "dascore", "Patch") else data, name)


def _plain(value: Any) -> Any:
    """What a coordinate gives for one place, or for the step between two, as a scalar of NumPy's."""
    if is_instance(value, "xarray", "DataArray") or isinstance(value, np.ndarray):
        value = np.asarray(value)[()]
    if is_instance(value, "pandas", "Timedelta") or is_instance(value, "pandas", "Timestamp"):  # which keep nanoseconds
        return value.to_numpy()
    if isinstance(value, datetime.datetime):
        return as_date(value)
    return np.timedelta64(value) if isinstance(value, datetime.timedelta) else value


def _seconds(name: str, value: Any) -> float | None:
    """Of a duration or one of pint's quantities. None for anything else."""
    if isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in ("generic", "Y", "M"):
            raise InputError(f'{name}={value} has no length in seconds: give its unit, as in np.timedelta64(4, "ms")')
        return float(value / np.timedelta64(1, "s"))
    return float(value.m_as(SECOND)) if hasattr(value, "m_as") and value.check("[time]") else None


def interval_of(dt: object) -> float | None:
    """In seconds."""
    if dt is None:
        return None
    seconds = _seconds("dt", dt := _plain(dt))
    if (step := Parameter(float).check("dt", dt if seconds is None else seconds)) <= 0:
        raise InputError(f"dt={step:g} is no sample interval: it must be over 0")
    return float(step)


def _with_interval(time: Dimension, dt: float) -> Dimension:
    """Times are then in seconds."""
    first = time.axis.origin / time.axis.step if time.axis.unit is not None else 0 if time.numbers is None else time.numbers[0]
    return Dimension(time.label, Axis(float(first * dt), dt, SECOND))


def _spread(dx: object, offsets: object, traces: int) -> Dimension | None:
    if offsets is None:
        return None if dx is None else Dimension("Distance", Axis(0, Parameter(float, low=1e-30).check("dx", dx), ""))
    if dx is not None:
        raise InputError("dx= and offsets= both say where the traces lie: give only one of them")
    if (places := as_real(offsets, "offsets").astype(float)).shape != (traces,):
        raise InputError(f"offsets= must have one number for each of the {traces} traces, and is shaped {places.shape}")
    return Dimension("Offset", numbers=places)


class Container:
    """With `reads_coordinates` off, only `dt` gives the interval, and time is the last axis of all but a patch."""

    def __init__(
        self, data: Any, name: str, dt: object, axis: int | str | None, reads_coordinates: bool, parameters: Mapping[str, object]
    ) -> None:
        self._data, view, self._reads_coordinates, self.dt = data, _view(data, name), reads_coordinates, interval_of(dt)
        coordinates, count, self._shape = coordinates_of(data), len(view.shape), view.shape
        is_named = bool(coordinates) and (reads_coordinates or is_instance(data, "dascore", "Patch"))
        if axis is None:
            axis = time_axis_of(coordinates, name) if is_named else -1
        self._order = order_of(coordinates, self._time_axis(axis, coordinates, max(count, 1)), count)
        self._coordinates = [coordinates[each] for each in self._order if coordinates]
        dimensions = self._dimensions(self._coordinates) or [Dimension()]
        self._stated_step = dimensions[-1].axis.step
        if self.dt is not None:
            dimensions[-1] = _with_interval(dimensions[-1], self.dt)
        if (lateral := [each for each in self._order[:-1] if self._shape[each] > 1]) and (
            traces := _spread(parameters.get("dx"), parameters.get("offsets"), self._shape[lateral[-1]])
        ):
            dimensions = [*[Dimension()] * count, *dimensions][-count:]
            place = self._order.index(lateral[-1])
            dimensions[place] = traces._replace(label=dimensions[place].label or traces.label)
        self._time, self.source = dimensions[-1].axis, ArraySource(view.arranged(self._order), dimensions)

    def _dimensions(self, coordinates: list[Coordinate]) -> list[Dimension]:
        return [dimension_of(each, each is coordinates[-1]) for each in coordinates if self._reads_coordinates]

    @staticmethod
    def _time_axis(axis: int | str, coordinates: list[Coordinate], count: int) -> int:
        names = [each.name for each in coordinates]
        for known in (names, [each.title for each in coordinates]):
            if isinstance(axis, str) and axis and axis in known:
                return known.index(axis)
        if not isinstance(axis, int | np.integer) or not -count <= axis < count:
            raise InputError(f"axis={axis!r} is not one of the data's: {', '.join(names or map(str, range(count)))}")
        return int(axis) % count

    def with_times_as_numbers(self, parameters: Mapping[str, object]) -> dict[str, object]:
        """Dates and durations among the limits are put in the unit of the time axis."""

        def number(name: str, given: object) -> object:
            value, dates = _plain(given), self._coordinates[-1].values if self._coordinates else None
            if isinstance(value, np.datetime64):
                if dates is None or dates.dtype.kind != "M":
                    raise InputError(f"{name}={value} is a date, but the data's times are not: give a number")
                value = value - dates[0]
            if (seconds := _seconds(name, value)) is None:
                return value
            if in_base_units(self._time).unit != SECOND:
                raise InputError(f"{name}={given} is a duration, but the traces are in {self._time.unit}: give a number")
            return seconds / (unit.size if (unit := unit_of(self._time.unit)) else 1)

        converted = {name: number(name, parameters[name]) for name in ("tmin", "tmax") if name in parameters}
        if isinstance(quiet := parameters.get("quiet"), tuple | list):
            converted["quiet"] = tuple(number("quiet", each) for each in quiet)
        return {**parameters, **converted}

    def companion(self, name: str, data: Any) -> Companion | None:
        """One with names is arranged by them, and by its labels. Any other has the data's order of axes, or a slice's."""
        if data is None:
            return None
        view, own, count = _view(data, name), coordinates_of(data), len(self._order)
        if own and self._coordinates:
            view, own = self._aligned(name, view, own)
        elif own and self._reads_coordinates and not all(each.name.startswith("dim_") for each in own):
            order = order_of(own, time_axis_of(own, name), len(own))
            view, own = view.arranged(order), [own[each] for each in order]
        elif (extra := len(view.shape) - count) <= 0:
            view, own = view.arranged(np.argsort(np.argsort(self._order[-extra:])).tolist()), []
        else:  # several records, along a first axis
            view, own = view.arranged([*range(extra), *(extra + each for each in self._order)]), []
        dimensions = self._dimensions(own)
        if dimensions and self.dt is not None and dimensions[-1].axis.step == self._stated_step:
            dimensions[-1] = _with_interval(dimensions[-1], self.dt)
        return Companion(name, lambda: ArraySource(view, dimensions))

    def _partners(self, name: str, own: list[Coordinate]) -> list[int | None]:
        """Its axis for each of the data's. Those of other names are paired in their order, from the last."""
        names, ours = [each.name for each in own], [each.name for each in self._coordinates]
        partners = [names.index(each) if each in names else None for each in ours]
        if partners[-1] is None and (others := [each for each in own if each.name not in ours]):
            partners[-1] = names.index(others[time_axis_of(others, name)].name)
        vacant = [place for place, partner in enumerate(partners) if partner is None]
        for place, axis in zip(
            reversed(vacant), reversed([each for each in range(len(own)) if each not in partners]), strict=False
        ):
            partners[place] = axis
        return partners

    def _aligned(self, name: str, view: View, own: list[Coordinate]) -> tuple[View, list[Coordinate]]:
        """A mask has each of the data's labels, and holds along any axis that it lacks. Noise is of other times, or places."""
        partners, is_mask = self._partners(name, own), name == "mask"
        extra = [axis for axis in range(len(own)) if axis not in partners]
        order: list[int | None] = [*extra]
        picks, found = {}, [own[axis] for axis in extra]
        for axis, wanted, length in zip(partners, self._coordinates, (self._shape[each] for each in self._order), strict=True):
            if axis is None and not is_mask:
                continue
            has, places = (wanted, np.zeros(length, int)) if axis is None else (own[axis], places_in(own[axis], wanted))
            if not is_mask and (wanted is self._coordinates[-1] or (places is not None and (places < 0).all())):
                places = None
            if places is not None and (places < 0).any():
                if is_mask or (axis is not None and view.shape[axis] == length):
                    label = np.asarray(wanted.values)[places.argmin()]
                    raise InputError(f"{name} must have each {wanted.name} of the data once, and has {label} never or twice")
                places = None
            if places is not None:
                picks[len(order)], has = places, wanted
            order.append(axis)
            found.append(wanted if is_mask and has.values is not None and wanted.values is not None else has)
        return view.arranged(order, picks), found

    def arranged(self, slices: NDArray[np.floating]) -> NDArray[np.floating]:
        """A view in the data's own shape."""
        return slices.reshape([self._shape[each] for each in self._order]).transpose(np.argsort(self._order))

    def holding(self, slices: NDArray[np.floating], step: str, is_difference: bool) -> Any:
        """A container like the data's, with its coordinates and attributes, or on its device. `step` is for its history."""
        values, data = self.arranged(slices), self._data
        if is_instance(data, "xarray", "DataArray"):
            result, stale = data.copy(data=values), _TRUE_OF_THE_INPUT + ("add_offset",) * is_difference
            result.attrs = {key: each for key, each in result.attrs.items() if key not in stale}
            result.encoding = {key: each for key, each in result.encoding.items() if key in _OF_COORDINATES}
            return result
        if is_instance(data, "dascore", "Patch"):
            history = data.attrs.history
            return data.new(data=values).update_attrs(history=(*([history] if isinstance(history, str) else history), step))
        if is_instance(data, "torch", "Tensor"):
            return sys.modules["torch"].from_numpy(values).to(data.device)
        return values
