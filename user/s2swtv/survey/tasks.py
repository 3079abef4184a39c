"""One slice or slab as a piece of work that gives the same result wherever and whenever it runs."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from ..config.parameters import Settings
from ..hardware.parallel import threads
from ..messages.errors import InputError
from ..method.condition.samples import classify
from ..method.section import denoise_section
from ..method.slab import denoise_slab
from ..method.weights.archive import Weights

Section = NDArray[np.floating]
Report = Callable[[float], None]

# torch's thread count and the seeding of new networks belong to the process.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Task:
    index: int  # of the first slice
    section: Section  # a slab has three axes
    settings: Settings
    is_first: bool  # the first that can be learnt from, whose weights are kept
    is_later: bool  # starts from weights already adapted to such data


@dataclass(frozen=True)
class Outcome:
    clean: Section
    weights: Weights | None = None
    steps: int | None = None  # None if nothing was computed
    leak: float = 0.0  # the share of what was removed that looks like signal


Pending = Callable[[], Outcome]  # waits for a task


def run_task(task: Task, start: Weights | None, report: Report = lambda share: None) -> Outcome:
    settings = task.settings
    try:
        with _ONE_AT_A_TIME, threads(settings.threads):
            if task.section.ndim > 2:
                done = denoise_slab(task.section, settings, start, task.index, task.is_later, report)
            else:
                samples = classify(task.section, settings.fill, settings.fill_value)
                done = denoise_section(samples, settings, start, task.index, task.is_later, report)
    except FloatingPointError:
        raise InputError(f"training diverged on slice {task.index + 1}: lower gamma=, mu= or strength=, or check load=") from None
    except torch.OutOfMemoryError:
        raise InputError(f"the GPU ran out of memory on slice {task.index + 1}: try device=cpu") from None
    except RuntimeError as error:
        # torch has no class for this on a CPU.
        raise MemoryError if "allocate memory" in str(error) else error from None
    return Outcome(
        done.clean.astype(task.section.dtype, copy=False), done.weights if task.is_first else None, done.steps, done.leak
    )
