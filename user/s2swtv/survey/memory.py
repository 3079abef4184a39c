"""The memory that a run will need, and its refusal if that is more than the process may use."""

import math
from typing import NamedTuple

import torch

from ..method.panels import PANEL_SAMPLES
from ..method.parts import PARTS_AT_ONCE
from ..runtime.devices import GPU_BATCH, HOST
from ..runtime.messages import InputError
from ..runtime.parallel import pieces_in, slices_in_step
from ..runtime.parameters import Job, Settings
from ..runtime.process import gigabytes, memory_limits
from .plan import OVERLAP, SHORTEST_TAIL, THICKEST, THICKEST_LAST
from .runners import QUEUED, slices_at_once

# The figures for slices and slabs are fitted to the program's peak memory on white noise.
FIXED_BYTES = 100_000_000  # networks, and the libraries' buffers
SLICE_BYTES = 300  # for each sample of a slice that is denoised alone, or of one of its panels
IN_STEP_FIXED_BYTES, IN_STEP_BYTES = 1_400_000, 700  # more, for each small slice in a batch, and for each of its samples
PANELLED_BYTES = 30  # more, for each sample of a slice that is cut into panels
PAPER_BYTES = 6500  # more, for each sample of the crop that the paper's network trains on
SLAB_BYTES = 36  # for each sample of a slab
PART_BYTES, SPARED_PART_BYTES = 400, 40  # more, for each sample of a part of it, with the network and without
MOST_PART_BYTES = 450_000_000  # from there on, a part is worked through in pieces
WEIGHING_BYTES = 140  # more, for each sample of a part whose filters are weighed
WAITING_BYTES = 28  # for each sample that is read ahead, or not yet written
BLOCK_FIXED_BYTES, BLOCK_BYTES = 400_000_000, 150  # for a block of four or five axes, and for each sample: the method's limits
MOST_WAITING = THICKEST - OVERLAP + SHORTEST_TAIL  # slices beside the slabs in work: the next one's new slices, and a tail


class Need(NamedTuple):
    work: int  # bytes for one block
    waiting: int
    blocks: int  # that could be worked on at once
    samples: int  # of a block

    @property
    def beside_a_gpu(self) -> int:
        """The block itself stays on the host."""
        return FIXED_BYTES + SLAB_BYTES * self.samples


def slice_need(settings: Settings, shape: tuple[int, int, int], workers: int) -> Need:
    samples = math.prod(shape[1:])
    work, waiting = FIXED_BYTES + SLICE_BYTES * samples, 2 * workers
    if settings.preset == "paper":
        work += PAPER_BYTES * math.prod(map(min, shape[1:], settings.recipe_for(2).crop))
    elif samples > PANEL_SAMPLES:
        work = FIXED_BYTES + SLICE_BYTES * PANEL_SAMPLES + PANELLED_BYTES * samples
    elif not workers and (count := slices_at_once(settings, shape[1:])) > 1:
        work, waiting = work * max(min(count, shape[0] - 1), 1), (QUEUED - 1) * count
    if settings.preset != "paper" and (size := slices_in_step(samples, HOST)) > 1:
        in_step = min(shape[0] - 1, size * (1 if workers else slices_at_once(settings, shape[1:])))
        work += (IN_STEP_FIXED_BYTES + IN_STEP_BYTES * samples) * in_step
    return Need(work, WAITING_BYTES * samples * min(shape[0] - 1, waiting), max(shape[0] - 1, 1), samples)


def slab_need(settings: Settings, shape: tuple[int, ...], workers: int) -> Need:
    recipe, samples = settings.recipe_for(3), math.prod(shape[1:])
    thickness = shape[0] if shape[0] <= THICKEST_LAST else THICKEST
    in_part = math.prod(map(min, shape[1:], recipe.part or shape[1:]))
    cores = settings.threads or max(torch.get_num_threads() // max(workers, 1), 1)
    part = min((SPARED_PART_BYTES if recipe.spares_network else PART_BYTES) * thickness * in_part, MOST_PART_BYTES)
    part += WEIGHING_BYTES * thickness * in_part * recipe.weighs_filters
    work = FIXED_BYTES + SLAB_BYTES * thickness * samples + part * min(PARTS_AT_ONCE, cores, samples // in_part)
    waiting = min(shape[0] - thickness, MOST_WAITING + max(workers - 1, 0) * (THICKEST - OVERLAP))
    return Need(
        work, WAITING_BYTES * samples * waiting, max((shape[0] - THICKEST) // (THICKEST - OVERLAP), 1), thickness * samples
    )


def block_need(shape: tuple[int, ...], count: int, workers: int) -> Need:
    samples = math.prod(shape)
    return Need(
        BLOCK_FIXED_BYTES + BLOCK_BYTES * samples,
        WAITING_BYTES * samples * min(count - 1, workers or 1),
        max(count - 1, 1),
        samples,
    )


class Memory:
    """`kept` bytes are for the caller's result. A shape is (slices, traces, samples)."""

    def __init__(self, settings: Settings, job: Job, kept: int = 0) -> None:
        self._settings, self._kept, self._limits = settings, kept, memory_limits()
        self._workers = job.workers or 0
        self._is_on_cpu = settings.device == "cpu" or (settings.device == "auto" and not torch.cuda.device_count())
        self._is_work_here = not job.scheduler  # or only the reading and writing

    def keep(self, count: int) -> None:
        """So many more bytes grow with the data set."""
        self._kept += count

    def check_slices(self, shape: tuple[int, int, int]) -> None:
        what = f"a slice of {shape[1]} traces by {shape[2]} samples needs"
        need = slice_need(self._settings, shape, self._workers)
        if not self._is_on_cpu and self._settings.preset != "paper":  # one batch is in work while the next is read
            batch = need.samples * min(pieces_in(GPU_BATCH, need.samples, False), need.blocks)
            need = need._replace(samples=batch, waiting=max(need.waiting, WAITING_BYTES * batch))
        are_several = self._is_on_cpu and shape[0] > 2 and slices_at_once(self._settings, shape[1:]) > 1
        self._check(need, what, "give fewer threads=, " * are_several + "cut it up with sfwindow or key=")

    def check_blocks(self, shape: tuple[int, ...], count: int) -> None:
        """For a run of neighbouring slices of this shape, or for `count` blocks of it."""
        if len(shape) > 3:
            what = f"blocks of {' by '.join(map(str, shape))} samples need"
            self._check(block_need(shape, count, self._workers), what, "try dims=3")
        else:
            what, run = f"slabs of slices of {shape[1]} traces by {shape[2]} samples need", (count * shape[0], *shape[1:])
            self._check(slab_need(self._settings, run, self._workers), what, "try dims=2, cut the cube up")

    def _check(self, need: Need, what: str, remedy: str) -> None:
        for limit in sorted(self._limits, key=lambda limit: limit.most):
            copies = min(self._workers or 1, need.blocks) if limit.is_shared else 1
            work = need.work if self._is_on_cpu else need.beside_a_gpu
            total = limit.used + self._kept + need.waiting + copies * work * self._is_work_here
            if total > limit.most:
                advice = "pass fewer slices at a time" if self._kept > total / 2 else remedy
                where, advice = (f" on {copies} workers", f"use fewer workers=, {advice}") if copies > 1 else ("", advice)
                allowed = f"{limit.name} allows {gigabytes(limit.most)}"
                raise InputError(f"{what} about {gigabytes(total)} of memory{where}, but {allowed}: {advice}, or give it more")
