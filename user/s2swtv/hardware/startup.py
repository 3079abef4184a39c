"""Setting a process up for torch. Only the standard library is imported here."""

import contextlib
import ctypes
import gc
import importlib
import os
import sys

from ..messages.errors import InputError
from .memory import gigabytes, process_limits

# A thread that waits for work spins first. By default it does so for milliseconds, and two runs starve each other.
# With no spinning at all, a lone run waits for its threads to wake, most of all on a virtual machine.
# With these, `benchmark together` finds two runs at once to take 1.5 to 1.9 times as long as one.
BRIEF_SPINNING = {"GOMP_SPINCOUNT": "1500", "KMP_BLOCKTIME": "0"}
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENAS = -1, -2, -3, -8  # as in glibc's malloc.h
# Design limits: a slab's part (10 MB) and a few like it come from the heap, which grows by two of the largest at a time,
# and keeps as much freed memory as the parts in work use (`PARTS_AT_ONCE`).
_MALLOC = {_MMAP_THRESHOLD: 32 << 20, _TOP_PAD: 64 << 20, _TRIM_THRESHOLD: 1 << 30}


def import_torch() -> None:
    """Quickly, and with threads that share a machine. OpenMP reads its variables only now, and a user's own are kept."""
    if "torch" in sys.modules:
        return
    chosen = "OMP_WAIT_POLICY" in os.environ
    added = {name: value for name, value in BRIEF_SPINNING.items() if name not in os.environ and not chosen}
    os.environ.update(added)
    # The collector would search torch's half a million objects again and again while they are made.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        importlib.import_module("torch")
    except (ImportError, OSError, MemoryError, SystemError) as error:
        if isinstance(error, ModuleNotFoundError) or not (
            limit := min(process_limits(), key=lambda each: each.most, default=None)
        ):
            raise
        cause = str(error).partition("\n")[0] or "out of memory"
        raise InputError(
            f"torch failed to load ({cause}) where {limit.name} allows {gigabytes(limit.most)}: give it more"
        ) from None
    finally:
        for name in added:
            del os.environ[name]
        if was_collecting:
            gc.enable()


def prepare_program() -> None:
    """For a process that does nothing else. Freed memory is kept, since mapping it anew costs more than most operations."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # not glibc
        tune = ctypes.CDLL(None).mallopt
        for option, size in _MALLOC.items():
            tune(option, size)
        tune(_ARENAS, 1)  # or each thread would keep memory of its own
    gc.disable()
    import_torch()
    gc.freeze()
    gc.enable()
