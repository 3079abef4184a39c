"""The weights that training starts from."""

import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from weakref import WeakKeyDictionary

import torch

from ...runtime.devices import HOST, moved, placed
from ...runtime.messages import InputError
from ...runtime.parameters import Settings
from ..weights import SHIPPED, SHIPPED_CUBE, Weights, loaded, read_weights
from .layers import channels_last
from .networks import CompactNet, CubeNet, PaperNet, UNet

NETWORKS: dict[str, Callable[[str], UNet]] = {each.size: each for each in (PaperNet, CompactNet, CubeNet)}
_SEEDING = threading.Lock()  # the generator belongs to the process, and parts build networks side by side
_SHARING = threading.Lock()
_shared = WeakKeyDictionary[Weights, dict[torch.device, UNet]]()


def _ready(network: UNet, device: torch.device) -> UNet:
    for weight in placed(network, device).parameters():
        if weight.ndim == network.axes + 2:  # a kernel
            weight.data = weight.data.contiguous(memory_format=channels_last(network.axes))
    return network


def build_network(size: str, conv: str, seed: int, device: torch.device) -> UNet:
    """A network with seeded random weights. The caller's random state is left as it was."""
    with _SEEDING, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network = NETWORKS[size](conv)
    return _ready(network, device)


@cache
def shipped_denoiser(device: torch.device) -> UNet:
    """For sections."""
    return _ready(loaded(partial(CompactNet, "mgr"), SHIPPED, HOST), device)


def loaded_weights(settings: Settings) -> Weights | None:
    """Those of `load=`, if it names a file."""
    if settings.load is None or settings.load.lower() == "none":
        return None
    return read_weights(Path(settings.load))


def check_fit(weights: Weights, name: str) -> None:
    expected = build_network(weights.size, weights.conv, seed=0, device=HOST).state_dict()
    if {key: array.shape for key, array in weights.arrays.items()} != {key: tuple(each.shape) for key, each in expected.items()}:
        raise InputError(f"load={name} is damaged: its arrays don't fit the network")


def starting_weights(settings: Settings, axes: int = 2) -> Weights | None:
    """Those of `load=`, or else the shipped ones, where they fit the network. None stands for random weights."""
    if (own := loaded_weights(settings)) and own.axes == axes:
        return own
    if (settings.load and not own) or settings.preset == "paper" or settings.conv != "mgr":
        return None
    return read_weights(SHIPPED if axes == 2 else SHIPPED_CUBE)


def network_from(weights: Weights | None, settings: Settings, device: torch.device, axes: int = 2) -> UNet:
    network = build_network(settings.recipe_for(axes).network, settings.conv, settings.seed, HOST)
    if weights is not None:
        network.load_state_dict(weights.state_dict)
    return _ready(network, device)


def shared_network(weights: Weights | None, settings: Settings, device: torch.device, axes: int = 2) -> UNet:
    """One that must not be changed. Blocks that start from the same weights get the same, and so can go through it as one."""
    if weights is None:
        return network_from(None, settings, device, axes)
    with _SHARING:
        networks = _shared.setdefault(weights, {})
        if device not in networks:
            networks[device] = network_from(weights, settings, device, axes)
        return networks[device]


def weights_of(network: UNet, signature: list[float], decimation: float = 1.0) -> Weights:
    tensors = network.state_dict()
    arrays = {name: each.contiguous().numpy().copy() for name, each in zip(tensors, moved(tensors.values(), HOST), strict=True)}
    return Weights(network.size, network.conv, arrays, signature, decimation)
