"""The denoiser for Python programs."""

import math
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import DataWarning, InputError
from .files import check_writable
from .limits import check_not_too_large, check_not_too_small
from .parameters import Job, Settings, parameters_of, resolve
from .progress import Progress
from .values import describe_unknown


def _as_real(array: ArrayLike) -> NDArray[np.number]:
    try:
        data = np.asarray(array)
    except ValueError:
        raise InputError("array has rows of unequal length") from None
    if data.dtype.kind not in "fiu":
        hint = ": denoise its real and imaginary parts one by one" if data.dtype.kind == "c" else ""
        raise InputError(f"array holds {data.dtype}, not real numbers{hint}")
    if data.size == 0:
        raise InputError(f"array is empty: its shape is {data.shape}")
    return np.where(np.ma.getmask(array), np.nan, data) if np.ma.is_masked(array) else data


def denoise(array: ArrayLike, **parameters: object) -> NDArray[np.floating]:
    """Remove random noise from `array`, shaped (..., traces, time), and return a new array of that shape.

    The parameters are those of `sfs2swtv`, apart from the ones that name its input and output files.
    The result is float32, or float64 where that is needed to hold the input. Bad input raises `InputError`,
    and whatever is worked around gives a `DataWarning`.
    """
    settings, job = resolve(parameters)
    known = parameters_of(Settings, Job)
    for name in parameters:
        if name not in known:
            warnings.warn(describe_unknown(name, known), DataWarning, stacklevel=2)
    data = _as_real(array)
    # As in RSF, traces lie along the first axis after time that is longer than 1.
    *outer, traces = [size for size in data.shape[:-1] if size > 1] or [1]
    samples, slices = data.shape[-1] if data.ndim else 1, math.prod(outer)
    check_not_too_small(samples, traces)
    check_not_too_large(samples, traces, slices)
    if job.save:
        check_writable(Path(job.save))

    from .survey.run import Survey  # torch takes seconds to import

    cube = data.reshape(*outer, traces, samples)
    clean: NDArray[np.floating] = np.empty(
        (slices, traces, samples), np.float64 if np.result_type(data, np.float32).itemsize > 4 else np.float32
    )
    progress = Progress("s2swtv", slices, settings.later_cost, job.verb, bar=False)
    with ExitStack() as cleanup:
        survey = Survey(settings, job, (slices, traces, samples), progress, cleanup)
        sections = (cube[position].astype(clean.dtype, order="C") for position in np.ndindex(*outer))
        for index, (_, section) in enumerate(survey.denoise(sections)):
            clean[index] = section
    return clean.reshape(data.shape)
