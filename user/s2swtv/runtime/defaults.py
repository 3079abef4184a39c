"""torch's and NumPy's own defaults, whatever a calling program has set. Its settings come back afterwards."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import torch


def _replace(owner: object, name: str, value: object, undo: ExitStack) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def _reset_precision(undo: ExitStack) -> None:
    """Newer torch has a tree of settings, each of which reads as its parent unless it is set. So parents go first.

    One default is changed: cuDNN would round convolutions to ten bits, which is too few for those of the Wiener filters.
    """
    backends = torch.backends
    if hasattr(backends, "fp32_precision"):
        mkldnn: Any = backends.mkldnn
        older = None
        with suppress(RuntimeError):  # the caller has used the tree, and left the older switch unreadable
            older = backends.cudnn.allow_tf32
        for owner in (backends, backends.cudnn, backends.cuda.matmul, mkldnn, mkldnn.matmul, mkldnn.conv):
            _replace(owner, "fp32_precision", "none", undo)
        cudnn: Any = backends.cudnn
        for owner in (cudnn.conv, cudnn.rnn):  # torch wants the two alike
            _replace(owner, "fp32_precision", "ieee", undo)
        if older is not None:  # reading it raises unless it agrees with the tree
            undo.callback(setattr, cudnn, "allow_tf32", older)
            cudnn.allow_tf32 = False
    else:
        _replace(backends.cudnn, "allow_tf32", False, undo)
    if (precision := torch.get_float32_matmul_precision()) != "highest":
        undo.callback(torch.set_float32_matmul_precision, precision)
        torch.set_float32_matmul_precision("highest")


def _reset_process(undo: ExitStack) -> None:
    undo.callback(torch.set_default_dtype, torch.get_default_dtype())
    torch.set_default_dtype(torch.float32)
    undo.callback(torch.set_anomaly_enabled, torch.is_anomaly_enabled(), torch.is_anomaly_check_nan_enabled())
    torch.set_anomaly_enabled(False)
    _replace(torch.backends.mkldnn, "enabled", True, undo)
    _replace(torch.backends.cudnn, "benchmark", False, undo)  # it would time every kernel anew for each shape
    _reset_precision(undo)
    if torch.are_deterministic_algorithms_enabled():  # setting it imports the compiler, which takes seconds
        undo.callback(torch.use_deterministic_algorithms, True, warn_only=torch.is_deterministic_algorithms_warn_only_enabled())
        torch.use_deterministic_algorithms(False)


class _ProcessDefaults:
    """Threads share these settings, so the first one in resets them, and the last one out puts them back."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock, ExitStack() as undo:
            if not self._users:
                _reset_process(undo)
                self._undo = undo.pop_all()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


_PROCESS_DEFAULTS = _ProcessDefaults()


@contextmanager
def default_state() -> Iterator[None]:
    """Modules that make tensors must be imported within it too. A thread that is started within it needs nothing more."""
    with ExitStack() as undo:
        undo.enter_context(_PROCESS_DEFAULTS)
        undo.enter_context(np.errstate(all="warn", under="ignore"))
        undo.enter_context(torch.inference_mode(False))
        undo.enter_context(torch.enable_grad())
        # autocast empties its cache of weights only where the outermost block ends, so training would see stale ones.
        for kind in filter(torch.amp.is_autocast_available, ("cpu", "cuda", "mps")):
            undo.enter_context(torch.autocast(kind, enabled=False, cache_enabled=False))
        if torch.empty(0).device.type != "cpu":  # only then, since naming a default slows every operation
            undo.enter_context(torch.device("cpu"))
        if sys.float_info.min / 2 == 0:  # denormals are being flushed, which torch has no way to ask
            undo.callback(torch.set_flush_denormal, True)
            torch.set_flush_denormal(False)
        yield
