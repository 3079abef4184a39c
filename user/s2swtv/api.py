"""The denoiser for Python programs."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import __version__
from .dsp.axes import Axis
from .io.arrays import warn_if_time_is_not_last
from .io.containers import Container
from .io.sources import Source
from .qc.figures import Figures, closing, opening
from .runtime.locks import reserved
from .runtime.messages import DataWarning, noting_warnings
from .runtime.parameters import Controls, Job, Settings, as_words, in_effect, parameters_of, resolve, resolve_controls
from .runtime.process import import_torch
from .runtime.progress import Progress
from .runtime.values import Parameter, check_not_too_large, check_not_too_small, describe_unknown
from .survey.scope import Scope

if TYPE_CHECKING:
    from .survey.mosaic import Finished
    from .survey.run import Run

_ARRAYS = ("mask", "noisein")  # which the program reads from files


def _resolved(parameters: Mapping[str, object]) -> tuple[Settings, Controls, Job]:
    (settings, job), controls = resolve(parameters), resolve_controls(parameters)
    known = [*parameters_of(Settings, Controls, Job), *_ARRAYS, "dt", "dx", "offsets"]
    for name in parameters:
        if name not in known:
            warnings.warn(describe_unknown(name, known), DataWarning, stacklevel=3)
    return settings, controls, job


@contextmanager
def _running(
    container: Container, resolved: tuple[Settings, Controls, Job], parameters: Mapping[str, object], outputs: int
) -> Iterator[tuple["Run", Iterator[tuple["Finished", Axis]]]]:
    """`outputs` counts the arrays that the caller keeps: the output, what was removed, and the error."""
    (settings, controls, job), source = resolved, container.source
    header = source.header
    check_not_too_small(header.samples, header.traces)
    check_not_too_large(header.samples, header.traces, header.slices)
    scope = Scope(source, settings, controls, *(container.companion(name, parameters.get(name)) for name in _ARRAYS))
    with ExitStack() as cleanup:
        if job.save:
            cleanup.enter_context(reserved(Path(job.save), f"save={job.save}"))
        import_torch()  # which takes seconds
        from .runtime.defaults import default_state
        from .runtime.parallel import threads

        cleanup.enter_context(default_state())
        cleanup.enter_context(threads(None))
        from .survey.run import Run
        from .survey.slices import slices_of

        progress = Progress("s2swtv", header.slices, settings.later_cost, job.verb, bar=False)
        slices, kept = slices_of(scope, settings), outputs * header.slices * header.traces * header.samples * source.kind.itemsize
        run = Run(scope, settings, job, progress, cleanup, job.verb, wants_error=outputs > 2, kept_bytes=kept)
        yield run, run.denoise(slices)


def _empty(container: Container) -> NDArray[np.floating]:
    header = container.source.header
    return np.empty((header.slices, header.traces, header.samples), container.source.kind)


def denoise(array: ArrayLike, **parameters: object) -> NDArray[np.floating]:
    """Remove random noise from `array`, shaped (..., traces, time), and return a new array of that shape.

    `array` is anything that NumPy can read, or a real torch tensor of any type, layout and device.
    The parameters are those of `sfs2swtv`, apart from the ones that name its input and output files.
    `mask` and `noisein` are arrays. Limits and windows need `dt`, the sample interval in seconds; the first sample is at 0.
    `reject` needs that too, and `dx`, the distance between traces, or the `offsets` of a slice's traces.
    The result is a NumPy array of float32, or float64 where that is needed to hold the input.
    Bad input raises `InputError`, and whatever is worked around gives a `DataWarning`.
    torch's modes and defaults don't change the result, and are left as they were, as are the random generators.
    """
    container = Container(array, "array", parameters.get("dt"), None, False, parameters)
    resolved = _resolved(container.with_times_as_numbers(parameters))
    warn_if_time_is_not_last(array)
    with _running(container, resolved, parameters, outputs=1) as (_, results):
        clean = _empty(container)
        for index, (finished, _) in enumerate(results):
            clean[index] = finished.clean
    return container.arranged(clean)


@dataclass(frozen=True, eq=False)
class Processed:
    """What `process` returns. The arrays are of the input's kind, and `stats` is what the program writes to `stats=`."""

    clean: Any
    removed: Any
    error: Any
    stats: dict[str, Any] = field(repr=False)
    _source: Source = field(repr=False)
    _slices: list[tuple["Finished", Axis]] = field(repr=False)
    _words: list[str] = field(repr=False)
    _advice: list[str] = field(repr=False)

    def report(self, path: str | os.PathLike[str], slices: Iterable[float | tuple[float, ...]] = ()) -> None:
        """Draw the quality report, as PNG or PDF. `slices` are those to show, by their coordinates, or else counted from 1."""
        from .qc.numbering import chosen_slices
        from .qc.report import Report

        text = ",".join(":".join(map(str, np.ravel(each))) for each in slices)
        report = Report(Path(path), self._source, self._words, chosen_slices(self._source, text, "slices") if text else [])
        for finished, time in self._slices:
            report.add(finished, time)
        report.save(self._advice)


def process(
    data: Any, *, dt: object = None, axis: int | str | None = None, error: bool = True, **parameters: object
) -> Processed:
    """Denoise `data` as `denoise` does, and return the output, what was removed, the standard error and the figures.

    `data` is a NumPy array, a torch tensor, an xarray DataArray or a DASCore patch. The last two tell which axis is time, and
    its interval; limits are then in its unit, or in seconds from the start if it holds dates. Otherwise time is the last axis.
    `axis` names or numbers another, and `dt` gives the interval, in seconds or as a duration.
    `error=False` saves the time of the standard error.

        result = s2swtv.process(patch, fmax=200, addback=0.1)
        result.report("report.png")
    """
    with noting_warnings() as warned:
        container = Container(data, "data", dt, axis, True, parameters)
        resolved = _resolved(container.with_times_as_numbers(parameters))
        source, wants_error = container.source, Parameter(bool).check("error", error) and resolved[0].has_error
        figures, rows, slices = Figures(source), [], []
        with _running(container, resolved, parameters, outputs=2 + wants_error) as (run, results):
            arrays = {name: _empty(container) for name in ("clean", "removed", "error")[: 2 + wants_error]}
            for index, (finished, time) in enumerate(results):
                rows.append(figures.add(finished, time))
                for name, array in arrays.items():
                    array[index] = getattr(finished, name)
                # For the report, without second copies.
                slices.append(
                    (finished._replace(clean=arrays["clean"][index], removed=arrays["removed"][index], error=None), time)
                )
    supplied = {name: None if parameters.get(name) is None else "(array)" for name in _ARRAYS}
    effective = in_effect(*resolved) | supplied | {"dt": container.dt}
    stats = opening(source, effective) | {"slices": rows} | closing(figures, run.choices, warned)
    words = as_words(effective, [*parameters, "dt"])
    step = f"s2swtv {__version__} {' '.join(words)}".rstrip()
    clean, removed, *errors = (container.holding(each, f"{step} ({name})", name != "clean") for name, each in arrays.items())
    return Processed(clean, removed, next(iter(errors), None), stats, source, slices, words, run.advice)
