"""Generated examples, which all cores make once. They are kept in files, so that a killed run loses few."""

import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.utils.data import DataLoader

from s2swtv.runtime.drafts import open_draft

Group = list[Tensor]  # each field of some examples, stacked


def stacked(examples: Sequence[Sequence[Tensor]]) -> Group:
    return [torch.stack(each) for each in zip(*examples, strict=True)]


def stored_groups(name: Path, count: int, seed: int, make: Callable[[Generator], Group], device: torch.device) -> list[Group]:
    """Each has a file that starts with `name`, and random numbers of its own."""
    paths, began = [name.with_name(f"{name.name}-{seed}-{number}.pt") for number in range(count)], time.monotonic()

    @torch.no_grad()
    def store(number: int) -> None:
        group = make(np.random.default_rng([seed, number, *name.name.encode()]))
        with open_draft(paths[number]) as draft:
            torch.save(group, draft)

    missing = [number for number, path in enumerate(paths) if not path.exists()]
    workers = min(len(os.sched_getaffinity(0)), len(missing) // 8)
    list(DataLoader(missing, None, collate_fn=store, num_workers=workers))  # type: ignore[arg-type, var-annotated]
    groups = [torch.load(path, device, weights_only=True) for path in paths]
    if missing:
        print(f"{name.name}: {len(missing)} groups of examples, {time.monotonic() - began:.0f} s", flush=True)
    return groups


def stored_pool(name: Path, count: int, size: int, seed: int, make: Callable[[Generator], Group], device: torch.device) -> Group:
    """`count` examples of one shape, in files of up to `size`."""
    size = min(size, count)
    groups = stored_groups(name, count // size, seed, lambda rng: stacked([make(rng) for _ in range(size)]), device)
    return [torch.cat(each) for each in zip(*groups, strict=True)]
