"""Easing the noise model from each zone into the next, so that no border shows.

Each zone is read alone, and where the evidence is thin, neighbours can read the same noise severalfold apart. They then
differ in the few cells that signal shares, and agree in most. Zones that differ in most have different noise, and stay so.
"""

import math

import torch
from torch import Tensor

from ...dsp.spectra import TINY
from ...dsp.tiles import Tile
from .model import NoiseModel, zones_of
from .spectrum import interpolation, variance

ALIKE = 0.6  # in median log power. On 12 generated sections, steady noise mostly read under 0.4, and a change of kind over 1
PULL = 1 / 3  # of the difference from each neighbour: one step then becomes three equal ones
MOST = math.log(4)  # in log power: a design limit on the differences that are eased
SPREADINGS = 8  # pulls, which reach about two zones to each side


def _spans(zones: list[Tile]) -> list[list[slice]]:
    """Those of the zones along each axis."""
    return [list({zone.place[axis].start: zone.place[axis] for zone in zones}.values()) for axis in (0, 1)]


def _pulls(logs: Tensor, fullness: Tensor) -> tuple[Tensor, Tensor]:
    """Of each zone along the first axis toward the next, and back. The one with more data pulls harder."""
    likeness = torch.exp(-(logs.diff(dim=0).abs().flatten(2).median(2).values / ALIKE).square())
    pull = 2 * PULL * likeness / (fullness[1:] + fullness[:-1])
    return (pull * fullness[1:])[..., None, None], (pull * fullness[:-1])[..., None, None]


def _pulled(logs: Tensor, pulls: list[tuple[Tensor, Tensor]]) -> Tensor:
    """`logs` are (*zones, *cells), and `pulls` by axis."""
    for onward, back in pulls:
        steps, logs = logs.diff(dim=0).clamp(-MOST, MOST), logs.clone()
        logs[:-1] += onward * steps
        logs[1:] -= back * steps
        logs = logs.transpose(0, 1)
    return logs


def _between_centres(spans: list[slice], device: torch.device) -> Tensor:
    """The matrix from a value for each span to one for each sample."""
    length, half = spans[-1].stop, spans[0].stop / 2
    return interpolation(
        torch.linspace(half, length - half, len(spans), device=device), torch.arange(length, device=device) + 0.5
    )


def eased(noise: NoiseModel, live: Tensor) -> NoiseModel:
    """Like zones draw their spectra together. The power by which they still differ changes evenly from centre to centre."""
    if len(zones := zones_of(live)) == 1:
        return noise
    spans, shares = _spans(zones), noise.shares[:, None, None]
    fullness = torch.stack([zone.of(live).mean() for zone in zones]).view(*map(len, spans)) + TINY
    logs = ((noise.spectra + TINY).log() + shares.log()).unflatten(0, fullness.shape)
    pulls = [_pulls(logs, fullness), _pulls(logs.transpose(0, 1), fullness.T)]
    spectra = (_pulled(logs, pulls) - logs).exp().flatten(0, 1) * noise.spectra
    usual = own = (variance(spectra)[:, None, None] * shares).log().unflatten(0, fullness.shape)
    for _ in range(SPREADINGS):
        usual = _pulled(usual, pulls)
    excess = (own - usual).clamp(-MOST, MOST)
    across, along = (_between_centres(each, live.device) for each in spans)
    total, weight = across @ torch.stack([excess[..., 0, 0] * fullness, fullness]) @ along.T
    return noise.with_spectra(spectra / excess.exp().flatten(0, 1)).times((total / weight / 2).exp())
