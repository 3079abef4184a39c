"""The sizes that are accepted. They are checked before anything is allocated."""

from ..messages.errors import InputError

FEWEST_TRACES = 2  # one to hide, and one to predict it from
FEWEST_SAMPLES = 4  # the fewest with a frequency between zero and Nyquist's, and both of those
FEWEST_LIVE_TRACES = 3  # between two, noise can't be told from a static, so they pass through
# These keep a damaged header from being taken at its word, and lie beyond real data.
MOST_SAMPLES = 10_000_000  # in a trace: nearly three hours at 1 ms
MOST_SLICE_SAMPLES = 2**28  # 1 GiB of 4-byte floats
MOST_SLICES = 100_000_000  # a gather in each bin of a grid of 10,000 by 10,000
MOST_HEADER_BYTES = 4 << 20  # a history of 20,000 programs, at 200 bytes each


def check_not_too_large(samples: int, traces: int, slices: int) -> None:
    for size, most, what in (
        (samples, MOST_SAMPLES, "samples in a trace (n1)"),
        (samples * traces, MOST_SLICE_SAMPLES, "samples in a slice"),
        (slices, MOST_SLICES, "slices"),
    ):
        if size > most:
            raise InputError(f"the input claims {size} {what}; the limit is {most}")


def check_not_too_small(samples: int, traces: int) -> None:
    if traces < FEWEST_TRACES:
        raise InputError(f"too few traces to predict from: a slice has {traces}, and needs at least {FEWEST_TRACES}")
    if samples < FEWEST_SAMPLES:
        raise InputError(f"too few samples: a trace has {samples} (axis 1 is time), and needs at least {FEWEST_SAMPLES}")
