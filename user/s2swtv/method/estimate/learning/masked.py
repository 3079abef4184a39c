"""The S2S-WTV stage: hide traces, and learn to predict them from the others (Section III-A)."""

from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from ....dsp.tiles import SAMPLES_PER_PASS, in_tiles
from ..network.unet import View
from .crops import Crops
from .learner import Learner
from .loop import Fit, mean_square
from .masks import covering_masks

ROBUST_FROM = 2.0  # deviations, beyond which errors count linearly; flat in `benchmark constants`


def masked_fit(learner: Learner, section: Tensor, live: Tensor, crops: Crops) -> Fit:
    """|(Y - f(M Y)) (1 - M)|^2 over the live samples (equation 5)."""
    data, counted = crops.take(section), crops.take(live)
    shown = learner.masks(data)
    estimate = learner.estimate(View(data, shown * counted))
    # The paper's data lie in [0, 1], where this loss is the plain square.
    errors = 2 * F.huber_loss(estimate, data, reduction="none", delta=ROBUST_FROM)
    return Fit(estimate, (errors * counted * (1 - shown)).sum(), mean_square(estimate - data, counted))


def average_all(learner: Learner, section: Tensor, visible: Tensor, count: int) -> Tensor:
    """Equation 20. Only heavy dropout makes the prediction of a shown trace worth averaging."""
    return in_tiles(partial(_average_all, learner, count=count), section, visible)


def average_hidden(learner: Learner, section: Tensor, visible: Tensor, count: int) -> Tensor:
    """Average each sample over those of about `count` passes that hid it, so that its own noise never reaches it."""
    return in_tiles(partial(_average_hidden, learner, count=count), section, visible)


def predict_unseen(learner: Learner, section: Tensor, visible: Tensor) -> Tensor:
    """One pass, which is enough where only the samples that are not `visible` are wanted."""
    return in_tiles(lambda *tile: learner.estimate(View(*tile), 0), section, visible)


def _average_all(learner: Learner, data: Tensor, visible: Tensor, count: int) -> Tensor:
    total = torch.zeros_like(data)
    for batch in data.expand(count, *data.shape[1:]).split(max(SAMPLES_PER_PASS // 4 // data.numel(), 1)):
        total += learner.estimate(View(batch, learner.masks(batch) * visible)).sum(0)
    return total / count


def _average_hidden(learner: Learner, data: Tensor, visible: Tensor, count: int) -> Tensor:
    settings = learner.settings
    passes = min(max(round(1 / settings.rate), 2), 16)
    rounds = -(-count // passes)
    total = torch.zeros_like(data)
    for mirror in range(rounds):
        masks = covering_masks(data, settings.masking, passes, learner.width, learner.generator)
        for shown in masks.split(max(SAMPLES_PER_PASS // data.numel(), 1)):
            total += (learner.estimate(View(data.expand_as(shown), shown * visible), mirror) * (1 - shown)).sum(0)
    return total / rounds
