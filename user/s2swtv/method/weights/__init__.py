"""Weights files: NumPy archives of plain arrays, so that opening one runs no code."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch
from numpy.typing import NDArray

from ...runtime.devices import Network, placed
from ...runtime.drafts import open_draft, writing
from ...runtime.messages import InputError

FORMAT_VERSION = 4
SHIPPED = Path(__file__).with_name("pretrained.npz")
SHIPPED_CUBE, SHIPPED_ESTIMATOR = SHIPPED.with_name("cube.npz"), SHIPPED.with_name("noise.npz")
SHIPPED_TRACE_NOISE = SHIPPED.with_name("trace_noise.npz")
LARGEST_BYTES = 256 << 20  # far above any network here, so that a damaged file is refused before it fills the memory
_ABOUT = "about.json"


@dataclass(frozen=True, eq=False)
class Weights:
    """A network's weights, and what they were trained on."""

    size: str
    conv: str
    arrays: dict[str, NDArray[np.floating]]
    # The f-k spectrum of the data they were adapted to; empty for a general start.
    signature: list[float] = field(default_factory=list)
    decimation: float = 1.0  # of those data: recorded samples to one that the network saw

    @property
    def axes(self) -> int:
        return 3 if self.size == "cube" else 2

    @property
    def state_dict(self) -> dict[str, torch.Tensor]:
        return {name: torch.tensor(array) for name, array in self.arrays.items()}


def _write_weights(weights: Weights, file: BinaryIO) -> None:
    about = {"version": FORMAT_VERSION, "size": weights.size, "conv": weights.conv, "signature": weights.signature}
    about["decimation"] = weights.decimation
    with zipfile.ZipFile(file, "w") as archive:
        # ZipInfo carries a fixed date, so equal weights give equal bytes.
        archive.writestr(zipfile.ZipInfo(_ABOUT), json.dumps(about))
        for name, array in weights.arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)


def save_weights(weights: Weights, path: Path) -> None:
    with open_draft(path) as file, writing(path):
        _write_weights(weights, file)


def read_weights(path: Path) -> Weights:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
                raise ValueError("too large")
            about = json.loads(archive.read(_ABOUT))
            version, size, conv = int(about["version"]), str(about["size"]), str(about["conv"])
            if version <= FORMAT_VERSION:
                names = [name for name in archive.namelist() if name != _ABOUT]
                arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in names}
                signature = [float(share) for share in about["signature"]]
                decimation = float(about["decimation"]) if version >= 4 else 1.0
                if not all(0 <= share <= 1 for share in signature) or not decimation >= 1:
                    raise ValueError("out of range")
                arrays = _from_format_1(arrays) if (version, size) == (1, "compact") else arrays
                return Weights(size, conv, arrays, signature, decimation)
    except OSError as error:
        raise InputError(f"cannot read the weights {path}: {error.strerror or error}") from None
    except Exception:  # zipfile and NumPy raise many kinds for a damaged file
        raise InputError(f"{path} is not a weights file written by save=, or it is damaged") from None
    raise InputError(f"{path} has weights format {version}, and this release reads up to {FORMAT_VERSION}: upgrade")


def _from_format_1(arrays: dict[str, NDArray[np.floating]]) -> dict[str, NDArray[np.floating]]:
    """Format 2 gave the compact network two more guesses. With zero weights on them, it computes what it did."""
    added = {"stem.1.conv.weight": 1, "head.0.weight": 0, "head.0.bias": 0}  # the axis that grew by 8 channels
    return {
        name: np.pad(array, [(0, 8 * (axis == added.get(name))) for axis in range(array.ndim)]) if name in added else array
        for name, array in arrays.items()
    }


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[np.floating]:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False).astype(np.float32)
    if not np.isfinite(array).all():
        raise ValueError("not finite")
    return array


def loaded(build: Callable[[], Network], path: Path, device: torch.device) -> Network:
    """One of the small shipped networks that judge the data."""
    with torch.device("meta"):  # draws no random numbers
        network = build()
    network.load_state_dict(read_weights(path).state_dict, assign=True)
    return placed(network, device)
