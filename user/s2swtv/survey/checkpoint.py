"""Resume state: the run's parameters, its plan as far as it has run, the first weights, and each finished block.

docs/architecture.md has the format. Every file but the plan gets its name only when it is complete, and a line of the plan that
was cut short is passed over, so a kill at any moment leaves a usable folder. One run at a time has it.
"""

import dataclasses
import hashlib
import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..dsp.axes import Array
from ..dsp.tiling import Span, Tile
from ..method.block import Block, Leak, Result
from ..method.weights import Weights, read_weights, save_weights
from ..runtime.drafts import is_draft_of, open_draft, writing
from ..runtime.locks import lock_of, locked
from ..runtime.messages import DataWarning, InputError
from ..runtime.parameters import Settings, resolve
from .migrations import FORMAT_VERSION, PLANS_FROM, migrated_state, plan_of_blocks
from .plan import Box
from .volume import Grid

PACKAGE = Path(__file__).parents[1]
# A job may resume on another node. These change only the rounding.
_FREE_TO_CHANGE = ("device", "threads")


def _provenance() -> dict[str, str]:
    """What tells this method from that of another release or commit: digests of its sources and of the shipped weights."""
    sources = [path for folder in ("dsp", "method") for path in (PACKAGE / folder).rglob("*.py")]
    sources += [PACKAGE / name for name in ("paper.py", "runtime/parameters.py", "runtime/recipes.py")]

    def digest(contents: Iterable[bytes]) -> str:
        return hashlib.sha256(b"".join(sorted(hashlib.sha256(each).digest() for each in contents))).hexdigest()[:16]

    return {
        "release": __version__,
        "code": digest(path.read_bytes().replace(b"\r\n", b"\n") for path in sources),  # git may change line ends on Windows
        "weights": digest(path.read_bytes() for path in (PACKAGE / "method").rglob("*.npz")),
    }


def _digest(block: Block) -> str:
    digest = hashlib.sha256()
    for values in (each for each in (block.values, block.noise_only, block.places) if each is not None):
        digest.update(repr(values.shape).encode())
        for part in values if values.ndim > 2 else [values]:
            digest.update(part.astype("<f8").tobytes())
    return digest.hexdigest()


def _digest_of_weights(path: Path) -> str:
    """Of the arrays as the file holds them, which no migration on loading changes."""
    with path.open("rb") as file, np.load(file) as archive:
        arrays = (archive[name] for name in archive.files if name != "about.json")
        return hashlib.sha256(b"".join(array.astype(np.float32).tobytes() for array in arrays)).hexdigest()[:16]


def _leak_rows(leaks: tuple[Leak, ...]) -> Array:
    return np.array([(leak.size, leak.slice, *leak.traces, *leak.times, leak.is_pattern) for leak in leaks], float)


def _leaks_of(rows: Array) -> tuple[Leak, ...]:
    return tuple(
        Leak(size, int(number), (int(first), int(last)), (start, end), bool(is_pattern))
        for size, number, first, last, start, end, is_pattern in rows.tolist()
    )


def _as_stored(settings: Settings) -> dict[str, Any]:
    values = json.loads(json.dumps(dataclasses.asdict(settings)))
    return {name: value for name, value in values.items() if name not in _FREE_TO_CHANGE}


def _box_of(entry: dict[str, Any]) -> Box:
    return Box(Tile(tuple(Span(*span) for span in entry["spans"])), entry["name"], entry.get("label"), is_stored=True)


def _line_of(box: Box) -> bytes:
    """The line break comes first, so that a line which was cut short spoils no other."""
    entry = {"name": box.name, "spans": [span[:4] for span in box.tile.spans], "label": box.label}
    return b"\n" + json.dumps(entry).encode()


class Checkpoint:
    def __init__(self, folder: Path, settings: Settings, start: Weights | None, grid: Grid, cleanup: ExitStack) -> None:
        self.folder, self._state, self._plan, self._grid = folder, folder / "state.json", folder / "plan.jsonl", grid
        self._run = _as_stored(settings) | {"shape": f"{grid.shape[-1]}x{grid.shape[-2]}x{grid.slices}"}
        if settings.load and start:
            self._run["load"] = f"(weights {_digest_of_weights(Path(settings.load))})"
        self._defaults = _as_stored(resolve({"preset": settings.preset})[0])
        del self._defaults["preset"]
        self._method, self._methods = _provenance(), list[object]()
        self._begun = FORMAT_VERSION
        self._migrated: list[Box] | None = None  # the plan of an older format, until it is written
        self._has_kept = self._has_made = self._has_warned = False
        with writing(f"checkpoint={folder}"):
            folder.mkdir(parents=True, exist_ok=True)
        cleanup.enter_context(locked(self._state, f"checkpoint={folder}"))
        if self._state.exists():
            state = migrated_state(folder)
            self._compare(state.run, state.defaults)
            self._methods, self._begun = state.methods, state.begun
            if state.version < PLANS_FROM:
                self._migrated = [*map(_box_of, plan_of_blocks(folder, grid.shape))]
            return
        with writing(f"checkpoint={folder}"):
            names = {path.name for path in folder.iterdir()} - {lock_of(self._state).name}
            if not all(is_draft_of(name, self._state) for name in names):
                raise InputError(f"checkpoint={folder} holds other files: give a new or empty folder")
        self._write_state()

    def _write_state(self) -> None:
        state = {
            "version": FORMAT_VERSION,
            "begun": self._begun,
            "run": self._run,
            "defaults": self._defaults,
            "methods": self._methods,
        }
        with writing(f"checkpoint={self.folder}"):
            if self._migrated is not None:
                with open_draft(self._plan) as file:
                    file.writelines(map(_line_of, self._migrated))
                self._migrated = None
            with open_draft(self._state) as file:
                file.write(json.dumps(state, indent=1).encode())

    def plan(self) -> Iterator[Box]:
        """The boxes that were finished, in the order in which they were."""
        if self._migrated is not None:
            yield from self._migrated
        elif self._plan.exists():
            with self._plan.open("rb") as lines:
                for line in lines:
                    with suppress(ValueError, KeyError, TypeError):
                        box = _box_of(json.loads(line))
                        self._grid.last(box.tile)  # which raises for a box of another grid
                        yield box

    def note(self, box: Box) -> None:
        """Add a box to the plan, once its block is in the folder."""
        if not box.is_stored and self._migrated is None:
            with writing(self._plan), self._plan.open("ab") as file:
                file.write(_line_of(box))

    def _compare(self, run: dict[str, object], defaults: dict[str, object]) -> None:
        """The same command must resume after an upgrade that adds a parameter or changes a default."""
        for name, value in self._run.items():
            old = run.get(name, self._defaults.get(name))
            is_left_alone = name in defaults and old == defaults[name] and value == self._defaults.get(name)
            if old != value and not is_left_alone:
                old, value = ("(unset)" if each is None else each for each in (old, value))
                raise self._refusal(f"it has {name}={old}, not {value}")

    def _warn_if_mixing(self) -> None:
        if self._has_kept and self._has_made and len(self._methods) > 1 and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"checkpoint={self.folder} was begun by other code or shipped weights: its finished slices are kept, "
                "and the rest come from a newer method. For one method throughout, give a new folder",
                DataWarning,
                stacklevel=2,
            )

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"checkpoint={self.folder} is from another run: {reason}. Give a new folder, or remove this one")

    def _path(self, block: Block, name: str) -> Path:
        return self.folder / f"{block.first // 1000:03d}" / f"{name}.npz"

    def _weights_path(self, block: Block) -> Path:
        return self.folder / ("slab-weights.npz" if block.values.ndim > 2 else "weights.npz")

    def recall(self, block: Block, name: str, is_first: bool) -> Result | None:
        """The stored result, or None if it has to be made (again)."""
        try:
            with self._path(block, name).open("rb") as file, np.load(file) as stored:
                digest, clean, replaced = str(stored["digest"]), stored["clean"], stored.get("replaced")
                leaks = _leaks_of(stored["leaks"]) if "leaks" in stored else ()  # formats 1 to 3 kept none
                error, doubts_sample = stored.get("error") if block.wants_error else None, "doubts_sample" in stored
        except Exception:  # absent, or damaged, for which zipfile and NumPy raise many kinds
            return None
        if digest != _digest(block):
            what = {2: "", 3: "slab from "}.get(block.values.ndim, "block from ")
            raise self._refusal(f"its {what}slice {block.first + 1} was made from other data, or another record of noise")
        if block.wants_error and error is None:
            return None
        try:
            weights = read_weights(self._weights_path(block)) if is_first else None
        except InputError:
            return None
        self._has_kept = True
        self._warn_if_mixing()
        return Result(clean, weights, leaks=leaks, error=error, replaced=replaced, doubts_sample=doubts_sample)

    def store(self, block: Block, name: str, result: Result) -> None:
        # Recorded first, so that no kill leaves a slice of an unlisted method.
        if self._method not in self._methods or self._migrated is not None:
            self._methods += [self._method] * (self._method not in self._methods)
            self._write_state()
        if result.weights:
            save_weights(result.weights, self._weights_path(block))
        path = self._path(block, name)
        extras: dict[str, Any] = {key: each for key in ("error", "replaced") if (each := getattr(result, key)) is not None}
        if result.doubts_sample:
            extras["doubts_sample"] = True
        with writing(path):
            path.parent.mkdir(exist_ok=True)
            with open_draft(path) as file:
                np.savez(file, clean=result.clean, digest=_digest(block), leaks=_leak_rows(result.leaks), **extras)
        self._has_made = True
        self._warn_if_mixing()
