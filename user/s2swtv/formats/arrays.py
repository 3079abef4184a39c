"""Whatever `denoise` is given, as a NumPy array of real numbers."""

import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..messages.errors import DataWarning, InputError
from .axis_names import DEPTH, TIME, names_one_of

_TIME = TIME | {"sample", "samples"}


def as_real(array: Any) -> NDArray[np.number]:
    """Masked samples become NaN. The result may share memory with `array`."""
    try:
        data = np.asarray([*map(_without_torch, array)] if isinstance(array, list | tuple) else _without_torch(array))
    except InputError:
        raise
    except ValueError:
        raise InputError("array has rows of unequal length") from None
    except (TypeError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"array can't be read as numbers: {cause}") from None
    if data.dtype.kind not in "fiu":
        hint = ": denoise its real and imaginary parts one by one" if data.dtype.kind == "c" else ""
        raise InputError(f"array holds {data.dtype}, not real numbers{hint}")
    if data.size == 0:
        raise InputError(f"array is empty: its shape is {data.shape}")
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
    if not isinstance(dims, tuple) or not dims or names_one_of(dims[-1], _TIME):
        return
    others = [dimension for dimension, size in zip(dims[:-1], np.shape(array), strict=False) if size > 1]
    suspects, names = (others[-1:], _TIME) if names_one_of(dims[-1], DEPTH) else (others, _TIME | DEPTH)
    if misplaced := sorted((each for each in suspects if names_one_of(each, names)), key=lambda each: names_one_of(each, _TIME)):
        warnings.warn(
            f"the last dimension, {dims[-1]!r}, is taken as time, but the array has {misplaced[-1]!r}: "
            f"pass array.transpose(..., {misplaced[-1]!r})",
            DataWarning,
            stacklevel=3,
        )
