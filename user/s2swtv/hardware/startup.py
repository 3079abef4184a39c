"""Setting a process up for torch. Only the standard library is imported here."""

import contextlib
import ctypes
import gc
import importlib
import os
import sys

# A thread that waits for work spins first. By default it does so for milliseconds, and two runs starve each other.
# With no spinning at all, a lone run waits for its threads to wake, most of all on a virtual machine.
BRIEF_SPINNING = {"GOMP_SPINCOUNT": "1500", "KMP_BLOCKTIME": "0"}
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENAS = -1, -2, -3, -8  # glibc's numbers for them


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
    finally:
        for name in added:
            del os.environ[name]
        if was_collecting:
            gc.enable()


def prepare_program() -> None:
    """For a process that does nothing else. Freed memory is kept, since mapping it anew costs more than most operations."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # not glibc
        tune = ctypes.CDLL(None).mallopt
        for option, size in ((_MMAP_THRESHOLD, 32 << 20), (_TRIM_THRESHOLD, 1 << 30), (_TOP_PAD, 64 << 20)):
            tune(option, size)
        tune(_ARENAS, 1)  # or each thread would keep memory of its own
    gc.disable()
    import_torch()
    gc.freeze()
    gc.enable()
