"""The denoiser's parameters and presets, defined once for the program and for Python.

What each one means is said in `Ms2swtv.py`, where Madagascar looks for it.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from ..messages.errors import InputError
from .values import Parameter, parse_number


def _option(default: object, kind: type, **limits: Any) -> Any:
    return field(default=default, metadata={"parameter": Parameter(kind, **limits)})


@dataclass(frozen=True)
class Recipe:
    """What a preset fixes and no parameter changes."""

    network: str = "compact"
    crop: tuple[int, ...] = (64, 64)  # traces, samples; in a slab, slices come first
    samples_per_step: int = 2 * 64 * 64
    steps: int = 80  # for `reference_samples`
    reference_samples: int = 256 * 256
    later_steps: int = 8
    # In place of those two where the network does all the work, with `refine=n`, or starts from random weights.
    long_steps: tuple[int, int] = (400, 24)
    learning_rate: float = 4e-4
    symmetries: int = 8  # flips and sign changes that the network is run through
    mirrors: int = 8  # those that the refined estimate is averaged over
    wiener: str = "usual"  # the blend of Wiener filters
    spares_network: bool = False  # where a plain filter makes nearly as good a pilot


PATTERNS = ("stripes", "hum", "footprint")
RECIPES = {
    "default": Recipe(),
    "fast": Recipe(steps=16, later_steps=2, long_steps=(50, 5), mirrors=4, wiener="quick"),
    "best": Recipe(steps=800, later_steps=80, long_steps=(1800, 150), learning_rate=6e-4, wiener="thorough"),
    "paper": Recipe("paper", (512, 512), samples_per_step=1, steps=5000, later_steps=500, learning_rate=1e-4, symmetries=1),
}
_SLAB = Recipe(
    "cube", (16, 32, 32), 16 * 32 * 32, learning_rate=1.5e-4, steps=30, reference_samples=32 * 128 * 128, later_steps=0, mirrors=2
)
SLAB_RECIPES = {
    "default": _SLAB,
    "fast": replace(_SLAB, steps=0, long_steps=(50, 5), mirrors=1, wiener="quick", spares_network=True),
    "best": replace(_SLAB, steps=600, later_steps=30, long_steps=(1800, 150), mirrors=8, wiener="thorough"),
}
PRESET_DEFAULTS: dict[str, dict[str, Any]] = {
    "default": {},
    "fast": {"nsample": 4},
    "best": {"nsample": 32},
    "paper": {"rate": 0.4, "dropout": 0.5, "nsample": 100, "refine": False, "balance": False, "slope": False, "repair": False},
}


@dataclass(frozen=True)
class Settings:
    """Every parameter that shapes the result. Make one with `resolve`, which checks the values."""

    preset: str = _option("default", str, choices=tuple(RECIPES))
    gamma: float = _option(0.01, float, low=0, high=1e4)
    mu: float = _option(0.1, float, low=1e-6, high=1e4)
    strength: float = _option(1.0, float, low=0, high=10)
    width: int = _option(1, int, low=1, high=16)
    dims: str = _option("auto", str, choices=("auto", "2", "3"))
    remove: str | None = _option(None, str)
    repair: bool = _option(True, bool)
    fill: bool = _option(False, bool)
    null: str | None = _option(None, str)
    refine: bool = _option(True, bool)
    wiener: bool = _option(True, bool)
    balance: bool = _option(True, bool)
    niter: int | None = _option(None, int, low=0, high=1e8)
    niter2: int | None = _option(None, int, low=0, high=1e8)
    rate: float = _option(0.25, float, low=0.01, high=0.99)
    dropout: float = _option(0.0, float, low=0, high=0.99)
    nsample: int = _option(8, int, low=1, high=1e5)
    masking: str = _option("trace", str, choices=("trace", "row", "element"))
    reg: str = _option("wtv", str, choices=("wtv", "tv", "none"))
    slope: bool = _option(True, bool)
    conv: str = _option("mgr", str, choices=("mgr", "partial", "plain"))
    load: str | None = _option(None, str)
    seed: int = _option(0, int, low=0, high=2**32 - 1)
    device: str = _option("auto", str)
    threads: int | None = _option(None, int, low=1, high=1024)

    @property
    def recipe(self) -> Recipe:
        return RECIPES[self.preset]

    def recipe_for(self, axes: int) -> Recipe:
        return self.recipe if axes == 2 else SLAB_RECIPES[self.preset]

    @property
    def patterns(self) -> list[str]:
        return self.remove.split(",") if self.remove else []

    @property
    def fill_value(self) -> float | Literal["none"] | None:
        return None if self.null is None else "none" if self.null == "none" else float(self.null)

    @property
    def later_cost(self) -> float:
        """About what share of the first slice's time a later one takes."""
        return (self.niter2 or self.recipe.later_steps) / (self.niter or self.recipe.steps)


@dataclass(frozen=True)
class Job:
    """How a run is carried out. None of it changes the result."""

    save: str | None = _option(None, str)
    checkpoint: str | None = _option(None, str)
    workers: int | None = _option(None, int, low=1, high=1024)
    scheduler: str | None = _option(None, str)
    verb: bool = _option(False, bool)


def parameters_of(*groups: type) -> dict[str, Parameter]:
    return {each.name: each.metadata["parameter"] for group in groups for each in fields(group)}


def checked(table: Mapping[str, Parameter], given: Mapping[str, object]) -> dict[str, Any]:
    """The typed values of those `given` keys that are in `table`. None stands for the default."""
    return {name: table[name].check(name, value) for name, value in given.items() if name in table and value is not None}


def _patterns(given: object) -> str | None:
    """`remove=` in one spelling. Python may give a list."""
    text = ",".join(map(str, given)) if isinstance(given, list | tuple | set) else str(given)
    names = {name.strip().lower() for name in text.split(",")} - {"", "none"}
    if unknown := sorted(names - set(PATTERNS)):
        raise InputError(f"remove={text} names {unknown[0]}, which is not one of: {', '.join(PATTERNS)}")
    return ",".join(name for name in PATTERNS if name in names) or None


def resolve(given: Mapping[str, object]) -> tuple[Settings, Job]:
    """Check the values, and fill in the rest from the preset. Keys of neither group are left to the caller."""
    values = checked(parameters_of(Settings), given)
    if "remove" in values:
        values["remove"] = _patterns(given["remove"])
    if null := values.get("null"):
        values["null"] = "none" if null.lower() == "none" else repr(parse_number(f"null={null}", null))
    settings = Settings(**{**PRESET_DEFAULTS[values.get("preset", "default")], **values})
    job = Job(**checked(parameters_of(Job), given))
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", settings.device):
        raise InputError(f"device={settings.device} is not one of: auto, cpu, cuda, cuda:N, mps")
    if settings.preset == "paper" and settings.refine:
        raise InputError("refine=y needs another preset: the paper's network takes no noise level")
    if settings.preset == "paper" and (settings.repair or settings.remove):
        raise InputError(
            f"{'repair=y' if settings.repair else 'remove='} needs another preset: it is no part of the paper's method"
        )
    if "footprint" in settings.patterns and settings.dims == "2":
        raise InputError("remove=footprint compares neighbouring slices, so it can't have dims=2")
    if not settings.refine and (settings.dims == "3" or "footprint" in settings.patterns):
        cause = "preset=paper" if settings.preset == "paper" else "refine=n"
        raise InputError(
            f"{cause} works slice by slice, so it can't have {'dims=3' if settings.dims == '3' else 'remove=footprint'}"
        )
    if job.workers and job.scheduler:
        raise InputError("workers= starts a cluster and scheduler= joins one: give only one of them")
    return settings, job
