"""The steps that denoise a piece of a part again, as a section with a noise model of its own.

The pieces are a section's loud edges and a slab's leading components. A sample of noise says nothing of them, so these
steps are not taken where there is one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ...dsp.filters import box_means, ramp, ramped
from ...dsp.spectra import TINY
from ...dsp.tiling import Span
from ...runtime.batches import batched, is_known_false
from ...runtime.devices import HOST, moved
from ...runtime.parallel import side_by_side
from ..estimate.networks import UNet
from ..estimate.start import network_from, starting_weights
from ..noise.model import ZONE
from ..noise.shot import Shot
from ..noise.spectrum import GRID, variance
from ..noise_estimator.section import EstimatorNet, read_spectrum, shipped_estimator
from ..state import State, Step, run

EDGE = GRID[0] - 1  # traces: the noise estimator's own window
# The greater of the edge's spectrum and the model's, over the model's power: where an edge begins to count, and counts in full.
# On 14 generated sections, even noise read up to 1.12, and the edges that gained over 1 dB read 1.3 or more.
LOUD_EDGE = 1.2, 1.5
EDGE_REACH = 8, 64  # traces and samples to each side, over which the two results are compared

# The effective number of components, (sum of energies)^2 / sum of their squares. On generated gathers the sections do
# 2 dB better than the slab at 1.3, and as well at 2.
FEW_COMPONENTS, MANY_COMPONENTS = 2.0, 2.5
MISSED = 1.0  # times one trace's noise, along the whole axis; the noise that a slab's estimate keeps is about half of it
MISSED_NEAR = 2, 6  # traces and samples to each side: about a wavelet
FEWEST_ALONG = 16  # traces of a component: the noise estimator's narrowest window


def _redone(steps: Sequence[Step], state: State, network: UNet, section: Tensor, live: Tensor, shot: Shot | None = None) -> State:
    """With no more training."""
    settings = replace(state.settings, niter=0, niter2=0)
    context = replace(state.context, settings=settings, axes=state.context.axes[-2:], report=lambda share: None)
    begun = State.begin(context, network, section * live, live, torch.zeros(live.shape, dtype=torch.bool))
    return run(steps, replace(begun, shot=shot))


@batched
def _edge_power(network: EstimatorNet, spectrum: Tensor, data: Tensor, live: Tensor, level: Tensor) -> Tensor:
    if is_known_false(is_full := live.mean() > 0.5):
        return data.new_zeros(())
    return variance(read_spectrum(network, (data / (level + TINY)).clamp(-1e6, 1e6), live).maximum(spectrum)).where(is_full, 0)


@torch.no_grad()
def loud_edges(data: Tensor, live: Tensor, level: Tensor, spectrum: Tensor) -> Iterator[tuple[slice, Tensor]]:
    """The traces of each edge whose noise is far over its model, and a weight for them that fades over the inner half."""
    if len(data) < 2 * EDGE:
        return
    fade = Span(0, EDGE, fall=EDGE // 2).weights(data.device)[:, None]
    edges, network = (slice(EDGE), slice(-EDGE, None)), shipped_estimator(data.device).spectrum

    first = max(data.shape[1] - ZONE, 0) // 2  # the fold is low at all times, so one zone's length in the middle tells
    data, live, level = (each[:, first : first + ZONE] for each in (data, live, level))
    powers = side_by_side(lambda edge: _edge_power(network, spectrum, data[edge], live[edge], level[edge]), edges, data[:EDGE])
    for edge, weight, power in zip(edges, (fade, fade.flip(0)), moved(powers, HOST), strict=True):
        if share := ramp(float(power), *LOUD_EDGE):
            yield edge, share * weight


def denoise_edges(steps: Sequence[Step], state: State) -> State:
    """Where the fold tapers, the noise is louder and more widely shared than a section's model can say."""
    if state.data.ndim != 2 or state.context.measured is not None:
        return state
    estimate, level = state.estimate.clone(), state.noise.level.clone()
    for edge, share in loud_edges(state.data, state.intact, state.noise.level * state.trace_level, state.noise.spectrum):
        gain, shot = state.gain[edge], state.shot and state.shot.within((edge, slice(None)))
        own = _redone(steps, state, state.network, state.data[edge] / gain, state.live[edge], shot)
        # A model of so few traces may also read too low.
        lost, usual = (
            box_means((state.data[edge] - each).square(), EDGE_REACH) for each in (own.estimate * gain, estimate[edge])
        )
        estimate[edge].lerp_(own.estimate * gain, share * own.live * ramped(lost / (usual + TINY), 0.5, 1))
        level[edge].lerp_((own.noise.level * gain).maximum(level[edge]), share)
    return replace(state, estimate=estimate, noise=replace(state.noise, level=level))


class _Components(NamedTuple):
    """The principal components of an axis along which little changes, as that of angle after NMO.

    The first is about the stack, and the second the AVO gradient. Each is a section with the noise of one trace and the
    signal of many, so a gradient that is too weak for any one gather stands out along the line.
    """

    axis: int
    basis: Tensor  # (components, places along the axis), orthonormal
    share: float  # how far their estimates are to replace the slab's

    def of(self, values: Tensor) -> Tensor:
        return torch.tensordot(self.basis, values, ([1], [self.axis]))

    def joined(self, sections: Tensor) -> Tensor:
        return torch.tensordot(self.basis, sections, ([0], [0])).movedim(0, self.axis)

    def trust(self, estimate: Tensor, level: Tensor) -> Tensor:
        """`share`, but less where the components miss much of the estimate, as at a local anomaly, which they would dim."""
        missed, noise = (estimate - self.joined(self.of(estimate))).square().sum(self.axis), level.square().mean(self.axis)
        return self.share / (1 + (box_means(missed, MISSED_NEAR) / (MISSED * noise + TINY**2)) ** 2)


def _along(estimate: Tensor, axis: int) -> tuple[float, int, Tensor]:
    rows = estimate.movedim(axis, 0).flatten(1)
    energies, vectors = torch.linalg.eigh(moved([rows @ rows.T], HOST)[0].double())
    return float((energies.sum().square() + TINY * len(rows)) / (energies.square().sum() + TINY)), axis, vectors.flip(1).T


def leading_components(estimate: Tensor) -> _Components | None:
    """Of a slab's estimate, along the axis that has the fewest. None if both have many."""
    axes = [axis for axis in (0, 1) if estimate.shape[1 - axis] >= FEWEST_ALONG]
    if not axes:
        return None
    count, axis, vectors = min((_along(estimate, axis) for axis in axes), key=lambda each: each[0])
    share = 1 - ramp(count, FEW_COMPONENTS, MANY_COMPONENTS)
    return _Components(axis, vectors[: round(2 * count)].to(estimate), share) if share else None


def denoise_components(steps: Sequence[Step], state: State) -> State:
    """A slab's leading components go through the shipped network for sections."""
    if state.data.ndim != 3 or state.context.measured is not None:
        return state
    if not (components := leading_components(state.estimate * state.live)):
        return state
    settings, live = replace(state.settings, load=None), state.live.amax(components.axis)
    network = network_from(starting_weights(settings), settings, live.device)
    sections = list(components.of(torch.lerp(state.estimate, state.data, state.live)))
    redone = side_by_side(lambda section: _redone(steps, state, network, section, live).estimate, sections, live)
    change = (
        (torch.stack(list(redone)) - components.of(state.estimate)) * live * components.trust(state.estimate, state.noise.level)
    )
    return replace(state, estimate=state.estimate + components.joined(change))
