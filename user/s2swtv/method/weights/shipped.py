"""Loading the small shipped networks that judge the data."""

from collections.abc import Callable
from pathlib import Path

import torch

from ...hardware.transfers import Network, placed
from .archive import read_weights


def loaded(build: Callable[[], Network], path: Path, device: torch.device) -> Network:
    with torch.device("meta"):  # draws no random numbers
        network = build()
    network.load_state_dict({name: torch.tensor(array) for name, array in read_weights(path).arrays.items()}, assign=True)
    return placed(network, device)
