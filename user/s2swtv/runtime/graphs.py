"""A step that is repeated thousands of times is recorded once, and then started on a CUDA GPU as one operation."""

from collections.abc import Callable, Iterator

import torch

REHEARSALS = 3  # steps before the recording, in which the libraries choose their kernels and get their memory


def repeated(step: Callable[[], None], generator: torch.Generator, is_steady: bool) -> Iterator[None]:
    """Takes it once for each item. One that `is_steady` works on the same tensors each time, and reads nothing back."""
    while generator.device.type != "cuda" or not is_steady:
        step()
        yield
    with torch.cuda.device(generator.device):
        graph, aside = torch.cuda.CUDAGraph(), torch.cuda.Stream()  # type: ignore[no-untyped-call]
        graph.register_generator_state(generator)
    for _ in range(REHEARSALS):
        aside.wait_stream(usual := torch.cuda.current_stream(generator.device))
        with torch.cuda.stream(aside):
            step()
        usual.wait_stream(aside)
        yield
    with torch.cuda.device(generator.device), torch.cuda.graph(graph, stream=aside, capture_error_mode="thread_local"):
        step()
    while True:
        graph.replay()
        yield
