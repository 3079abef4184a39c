"""`preview=y`: the report on a small part of the data, and the time that all of it would take."""

import math
import tempfile
import time
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from ..config.parameters import Job, Settings
from ..controls.feed import feed
from ..controls.plan import Plan
from ..controls.run import Extent, Run
from ..formats.sampling import axes_of
from ..messages.errors import DataWarning, InputError
from ..messages.plurals import counted
from ..messages.progress import Progress, clock
from ..survey.gridded.tiles import times_denoised
from .excerpt import Excerpt
from .report import Report


def _described(excerpt: Excerpt, share: float) -> str:
    first, last, count = excerpt.part.slices[0], excerpt.part.slices[-1], len(excerpt.part.slices)
    slices = f"slices {first + 1}-{last + 1}" if last - first < count else f"{count} of slices {first + 1}-{last + 1}"
    return f"{slices}, {100 * share:.2g}% of the data" if share < 1 else "all of the data"


def preview(plan: Plan, settings: Settings, picture: Path, parameters: Sequence[str], chosen: Sequence[int]) -> str:
    """Draws the report, and returns the projection. The part lies around the first of the `chosen` slices, if there are any."""
    excerpt = Excerpt(plan.source, feed(plan, settings), chosen[0] if chosen else None)
    header, part = excerpt.header, excerpt.part
    if beyond := len({*chosen} - {*part.slices}):
        said = f"preview=y takes the part around the first of qcslices=, and leaves out {counted(beyond, 'slice')} beyond it"
        warnings.warn(said, DataWarning, stacklevel=2)
    report = Report(picture, excerpt, parameters, [index for index, number in enumerate(part.slices) if number in chosen])
    extent = Extent(header.shape, (*axes_of(header)[:-1], plan.time._replace(origin=excerpt.given[0].start)), part)
    silent, dims = Progress("", header.slices, settings.later_cost, verb=False, bar=False), 2
    with ExitStack() as cleanup, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no slice could be trained on")  # the user asked for no weights
        weights = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "weights.npz")
        run, began = Run(plan, settings, Job(save=str(weights)), silent, cleanup, advises=True, extent=extent), time.monotonic()
        for finished, axis in run.denoise(excerpt.given):
            report.add(finished, axis)
            dims = max(dims, finished.dims)
        again = once = time.monotonic() - began
        if plan.source.header.slices > header.slices and weights.exists():
            # Timed as the later work of a survey is done: with the training behind it.
            # If only lone slices trained, dims= may refuse their weights.
            warnings.simplefilter("ignore", DataWarning)
            with suppress(InputError):
                later = Run(plan, replace(settings, load=str(weights), niter=None), Job(), silent, cleanup, extent=extent)
                began = time.monotonic()
                for _ in later.denoise(excerpt.given):
                    again = time.monotonic() - began
    share = sum(given.section.size for given in excerpt.given) / math.prod(plan.shape)
    seconds = once + again * max(times_denoised(plan.shape[-dims:]) / share - 1, 0)
    projection = (
        f"preview of {_described(excerpt, share)}, in {dims}-D: the whole run would take about {clock(math.ceil(seconds))} here"
    )
    report.save([projection, *run.advice])
    return projection
