"""Resume state: the run's parameters, the first slice's weights, and each finished slice.

    DIR/state.json            format version, parameters and sizes
    DIR/weights.npz           as save= writes them
    DIR/000/000000012.npz     slice 12 (from 0): `clean`, and `digest`, the SHA-256 of its input

Every file gets its name only when it is complete, so a kill at any moment leaves a usable folder.
"""

import dataclasses
import hashlib
import json
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import when_complete, writing
from ..method.network.weights import Weights, read_weights, save_weights
from ..parameters import Settings
from .tasks import Outcome, Section

FORMAT_VERSION = 1
# A job may resume on another node. These change only the rounding.
_FREE_TO_CHANGE = ("device", "threads")


def _digest(section: Section) -> str:
    return hashlib.sha256(repr(section.shape).encode() + section.astype("<f8").tobytes()).hexdigest()


class Checkpoint:
    def __init__(self, folder: Path, settings: Settings, start: Weights | None, shape: tuple[int, int, int]) -> None:
        self.folder = folder
        run = {name: value for name, value in dataclasses.asdict(settings).items() if name not in _FREE_TO_CHANGE}
        run["shape"] = "x".join(map(str, shape[::-1]))
        if settings.load and start:
            contents = b"".join(array.tobytes() for array in start.arrays.values())
            run["load"] = f"(weights {hashlib.sha256(contents).hexdigest()[:16]})"
        state = folder / "state.json"
        if state.exists():
            self._compare(state, run)
            return
        with writing(f"checkpoint={folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            if any(path.name != "state.json.part" for path in folder.iterdir()):
                raise InputError(f"checkpoint={folder} holds other files: give a new or empty folder")
            with when_complete(state) as draft:
                draft.write_text(json.dumps({"version": FORMAT_VERSION, "run": run}, indent=1))

    def _compare(self, state: Path, run: dict[str, object]) -> None:
        try:
            stored = json.loads(state.read_bytes())
            version = int(stored["version"])
            before = dict(stored["run"]) if version <= FORMAT_VERSION else {}
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{state} is damaged, or is not a checkpoint's") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{self.folder} has checkpoint format {version}, and this release reads up to {FORMAT_VERSION}")
        for name, value in run.items():
            # A parameter that is newer than the checkpoint was at its default.
            if (old := before.get(name, getattr(Settings, name, None))) != value:
                old, value = ("(unset)" if each is None else each for each in (old, value))
                raise self._refusal(f"it has {name}={old}, not {value}")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"checkpoint={self.folder} is from another run: {reason}. Give a new folder, or remove this one")

    def _path(self, index: int) -> Path:
        return self.folder / f"{index // 1000:03d}" / f"{index:09d}.npz"

    def recall(self, index: int, section: Section, is_first: bool) -> Outcome | None:
        """The stored result, or None if it has to be made (again)."""
        try:
            with self._path(index).open("rb") as file, np.load(file) as stored:
                digest, clean = str(stored["digest"]), stored["clean"]
        except Exception:  # absent, or damaged, for which zipfile and NumPy raise many kinds
            return None
        if digest != _digest(section):
            raise self._refusal(f"its slice {index + 1} was made from other data")
        try:
            return Outcome(clean, read_weights(self.folder / "weights.npz") if is_first else None)
        except InputError:
            return None

    def store(self, index: int, section: Section, outcome: Outcome) -> None:
        if outcome.weights:
            save_weights(outcome.weights, self.folder / "weights.npz")
        path = self._path(index)
        with writing(path):
            path.parent.mkdir(exist_ok=True)
            with when_complete(path) as draft, draft.open("wb") as file:
                np.savez(file, clean=outcome.clean, digest=_digest(section))
