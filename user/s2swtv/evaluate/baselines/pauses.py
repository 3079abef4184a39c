"""One training run that gives an estimate at each of several numbers of steps."""

import itertools
from collections.abc import Callable, Iterator, Sequence

from torch import Tensor, nn

from ...method.estimate.learning.loop import Adam


def training_with_pauses(network: nn.Module, loss: Callable[[], Tensor], rate: float, stops: Sequence[float]) -> Iterator[None]:
    """Pauses after each of `stops` steps."""
    optimizer = Adam(network.parameters())
    for done, stop in itertools.pairwise([0, *stops]):
        for _ in range(int(stop - done)):
            optimizer.step(loss(), rate)
        yield
