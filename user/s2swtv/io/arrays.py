"""Whatever Python or a NumPy file gives, as an array of real numbers and as a source of slices."""

import itertools
import math
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..dsp.axes import Axis
from ..runtime.drafts import Claims
from ..runtime.messages import DataWarning, InputError
from .axes import DEPTH, TIME, NumberedByAxes, lateral_names, names_one_of
from .header import Header
from .sources import Section, as_floats

_TIME = TIME | {"sample", "samples"}
_READ_ON_DEMAND = ("xarray", "DataArray"), ("dask.array", "Array"), ("h5py", "Dataset"), ("zarr", "Array")
BOX_SAMPLES = 1 << 24  # read at once, unless a slice has more: Dask computes a whole chunk for any part of it


def is_instance(data: object, module: str, name: str) -> bool:
    """Whoever has one has imported its module."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def as_real(array: Any, name: str = "array", takes_flags: bool = False) -> NDArray[np.number]:
    """Masked samples become NaN. The result may share memory with `array`."""
    try:
        data = np.asarray([*map(_without_torch, array)] if isinstance(array, list | tuple) else _without_torch(array))
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None
    except (TypeError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name} can't be read as numbers: {cause}") from None
    if takes_flags and data.dtype.kind == "b":
        data = data.view(np.uint8)
    if data.dtype.kind not in "fiu":
        hint = ": denoise its real and imaginary parts one by one" if data.dtype.kind == "c" else ""
        raise InputError(f"{name} holds {data.dtype}, not real numbers{hint}")
    if data.size == 0:
        raise InputError(f"{name} is empty: its shape is {data.shape}")
    return np.where(np.ma.getmask(array), np.nan, data) if np.ma.is_masked(array) else data


def _without_torch(array: Any) -> Any:
    torch = sys.modules.get("torch")  # whoever has a tensor has imported it
    if torch is None or not isinstance(array, torch.Tensor):
        return array
    if array.is_meta:
        raise InputError("array is a meta tensor, which holds no values")
    if array.is_nested:
        return [*map(_without_torch, array.unbind())]
    tensor = array.detach().cpu()
    if tensor.is_quantized:
        tensor = tensor.dequantize()
    # NumPy has no bfloat16, 8-bit floats or 32-bit complex numbers.
    if tensor.is_complex():
        tensor = tensor.to(torch.complex64)
    tensor = tensor.to_dense()
    if tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.float()
    return tensor.numpy(force=True)


def warn_if_time_is_not_last(array: Any) -> None:
    """For arrays that name their dimensions as xarray does.

    Time by depth is a record from a well on its side. Time by distance by depth is a film, and is right.
    """
    dims = getattr(array, "dims", None)
    if is_instance(array, "dascore", "Patch") or not isinstance(dims, tuple) or not dims or names_one_of(dims[-1], _TIME):
        return
    others = [dimension for dimension, size in zip(dims[:-1], array.shape, strict=False) if size > 1]
    suspects, names = (others[-1:], _TIME) if names_one_of(dims[-1], DEPTH) else (others, _TIME | DEPTH)
    if misplaced := sorted((each for each in suspects if names_one_of(each, names)), key=lambda each: names_one_of(each, _TIME)):
        warnings.warn(
            f"the last dimension, {dims[-1]!r}, is taken as time, but the array has {misplaced[-1]!r}: "
            f"pass array.transpose(..., {misplaced[-1]!r})",
            DataWarning,
            stacklevel=3,
        )


class Dimension(NamedTuple):
    """What is known of one axis of an array."""

    label: str = ""
    axis: Axis = Axis()
    numbers: NDArray[np.float64] | None = None  # of each place, which may be uneven


@dataclass(frozen=True)
class View:
    """An array with its axes in another order, and chosen places along them. Nothing is read or computed until it is needed."""

    data: Any
    name: str
    order: Sequence[int | None]  # the data's axis for each of its own, or None for a new one
    picks: Mapping[int, np.ndarray] = field(default_factory=dict)  # by its own axis

    @classmethod
    def of(cls, data: Any, name: str = "array") -> "View":
        is_lazy = any(is_instance(data, *kind) for kind in _READ_ON_DEMAND) and math.prod(data.shape) > 0
        if not is_lazy or not isinstance(data.dtype, np.dtype) or data.dtype.kind not in "fiu" + "b" * (name == "mask"):
            data = as_real(data, name, takes_flags=name == "mask")
        return cls(getattr(data, "variable", data), name, range(len(data.shape)))

    def arranged(self, order: Sequence[int | None], picks: Mapping[int, np.ndarray] | None = None) -> "View":
        return replace(self, order=order, picks=picks or {})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.picks[own]) if own in self.picks else self.data.shape[axis] for own, axis in enumerate(self.order))

    def read(self, box: Sequence[slice]) -> NDArray[np.number]:
        picks = {own: places[box[own]] for own, places in self.picks.items()}
        spans = [slice(picks[own].min(), picks[own].max() + 1) if own in picks else span for own, span in enumerate(box)]
        key = tuple(spans[self.order.index(axis)] for axis in range(len(self.data.shape)))
        values = as_real(self.data[key], self.name, takes_flags=True).transpose([axis for axis in self.order if axis is not None])
        values = np.expand_dims(values, [own for own, axis in enumerate(self.order) if axis is None])
        for own, places in picks.items():
            values = values.take(places - places.min(), own)
        return values


class ArraySource(NumberedByAxes):
    """An array shaped (..., time). As in RSF, traces lie along the first axis after time that is longer than 1."""

    description = "reading an array"

    def __init__(self, data: View | NDArray[Any], dimensions: Sequence[Dimension]) -> None:
        """`dimensions` are those of the last axes."""
        self._view = view = data if isinstance(data, View) else View(data, "array", range(data.ndim))
        shape = view.shape or (1,)
        *lateral, time = zip(shape, [*[Dimension()] * len(shape), *dimensions][-len(shape) :], strict=True)
        kept = [*([each for each in lateral if each[0] > 1] or [(1, Dimension())]), time]
        self._shape, self._dimensions = tuple(size for size, _ in kept), [dimension for _, dimension in kept]
        self.kind = np.dtype(np.float64 if np.result_type(view.data.dtype, np.float32).itemsize > 4 else np.float32)
        self.is_in_memory = getattr(view.data, "chunks", None) is None
        self.is_copied = view.data.dtype != self.kind or [*view.order] != [*range(len(view.order))]
        keys = {}
        for number, (label, axis, _) in enumerate(reversed(self._dimensions), 1):
            keys[f"label{number}"] = label
            if axis.unit is not None:
                keys |= {f"o{number}": repr(float(axis.origin)), f"d{number}": repr(float(axis.step)), f"unit{number}": axis.unit}
        self.header = Header("", keys, self._shape[::-1])

    def slices(self) -> Iterator[Section]:
        shape, size = self._view.shape, math.prod(self._shape[-2:])
        # The slowest axis of which one place fits in a box, and as many places as do.
        axis = next(axis for axis in range(-1, len(shape)) if math.prod(shape[axis + 1 :]) <= max(BOX_SAMPLES, size))
        steps = [*[1] * axis, max(BOX_SAMPLES // math.prod(shape[axis + 1 :]), 1)][: axis + 1]
        for corner in itertools.product(*map(range, [0] * len(steps), shape, steps)):
            spans = (slice(start, start + step) for start, step in zip(corner, steps, strict=True))
            box = self._view.read([*spans, *[slice(None)] * (len(shape) - len(steps))])
            box = box.reshape([*(length for length in box.shape[:-1] if length > 1), box.shape[-1]])
            yield from (np.require(np.atleast_2d(box[place]), self.kind, ["C", "W"]) for place in np.ndindex(*box.shape[:-2]))

    def slice_numbers(self, index: int) -> dict[str, float]:
        places = zip(lateral_names(self.header), self._dimensions, np.unravel_index(index, self._shape[:-2]), strict=False)
        own = {name: float(each.numbers[place]) for name, each, place in places if each.numbers is not None}
        return super().slice_numbers(index) | own

    def trace_numbers(self, index: int) -> dict[str, NDArray[np.float64]]:
        own = self._dimensions[-2].numbers
        return super().trace_numbers(index) if own is None else {lateral_names(self.header)[-1]: own}

    def offsets(self, index: int) -> NDArray[np.float64] | None:
        return super().offsets(index) if (own := self._dimensions[-2].numbers) is None else own


class NpyInput(NumberedByAxes):
    description = "reading a NumPy file"

    def __init__(self, path: Path, is_transposed: bool, claims: Claims) -> None:
        claims.read(path, f"the input {path}")
        try:
            array = np.lib.format.open_memmap(path, "r")
        except ValueError:
            raise InputError(f"{path} is not a whole NumPy array of numbers") from None
        if array.ndim not in (2, 3) or array.dtype.kind not in "fiu":
            raise InputError(f"{path} holds {array.dtype} in {array.ndim} dimensions, not real numbers in 2 or 3")
        self._cube = (array.swapaxes(-1, -2) if is_transposed else array)[(None,) * (3 - array.ndim)]
        sizes = {f"n{axis}": size for axis, size in enumerate(self._cube.shape[::-1], 1)}
        self.header = Header.from_keys({**sizes, "label1": "Sample", "label2": "Trace"})

    def slices(self) -> Iterator[Section]:
        return map(as_floats, self._cube)
