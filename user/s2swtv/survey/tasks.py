"""One slice as a piece of work that gives the same result wherever and whenever it runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from ..errors import InputError
from ..method.network.weights import Weights
from ..method.prepare.samples import classify
from ..method.section import denoise_section
from ..parameters import Settings

Section = NDArray[np.floating]
Report = Callable[[float], None]

# torch's thread count and the seeding of new networks belong to the process.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Task:
    index: int
    section: Section
    settings: Settings
    is_first: bool  # the first that can be learnt from, whose weights are kept
    is_later: bool  # starts from weights already adapted to such data


@dataclass(frozen=True)
class Outcome:
    clean: Section
    weights: Weights | None = None
    steps: int = 0
    leak: float = 0.0  # the share of what was removed that looks like signal


Pending = Callable[[], Outcome]  # waits for a task


@contextmanager
def _threads(count: int | None) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def run_task(task: Task, start: Weights | None, report: Report = lambda share: None) -> Outcome:
    samples = classify(task.section, task.settings.fill, task.settings.fill_value)
    try:
        with _ONE_AT_A_TIME, _threads(task.settings.threads):
            done = denoise_section(samples, task.settings, start, task.index, task.is_later, report)
    except torch.OutOfMemoryError:
        raise InputError(f"the GPU ran out of memory on slice {task.index + 1}: try device=cpu") from None
    except RuntimeError as error:
        # torch has no class for this on a CPU.
        raise MemoryError if "allocate memory" in str(error) else error from None
    return Outcome(done.clean.astype(task.section.dtype), done.weights if task.is_first else None, done.steps, done.leak)
