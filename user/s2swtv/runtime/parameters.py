"""The denoiser's parameters and presets. Each parameter is defined here, for the program and for Python.

Madagascar finds a manual only in the text of a main, so `Ms2swtv.py` repeats them, as `docs/parameters.md` does.
A test holds both to these definitions.
"""

import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, NamedTuple

from .drafts import is_same_file
from .messages import InputError
from .recipes import RECIPES, Recipe
from .values import Parameter, parse_number

MOST_STRENGTH = 10
PATTERNS = ("stripes", "hum", "footprint", "gains", "interference")
UNTRAINED_STEPS = 20  # the work on a slice besides training, in steps: measured at 256x256 as 25, and 9 with `fast`
PRESET_DEFAULTS: dict[str, dict[str, Any]] = {
    "default": {},
    "fast": {"nsample": 4},
    "best": {"nsample": 32},
    "paper": {"rate": 0.4, "dropout": 0.5, "nsample": 100, "refine": False, "balance": False, "slope": False, "repair": False},
}


def _option(default: object, kind: type, meaning: str, **limits: Any) -> Any:
    return field(default=default, metadata={"parameter": Parameter(kind, default=default, meaning=meaning, **limits)})


class Velocities(NamedTuple):
    low: float
    high: float
    signs: tuple[int, ...]  # +1 for waves that arrive later at larger offsets


@dataclass(frozen=True)
class Settings:
    """Every parameter that shapes the result. Make one with `resolve`, which checks the values."""

    preset: str = _option("default", str, "set of defaults for the other parameters", choices=tuple(RECIPES))
    gamma: float = _option(0.01, float, "weight of the total variation: more is smoother", low=0, high=1e4)
    mu: float = _option(0.1, float, "penalty of ADMM, the solver for the total variation", low=1e-6, high=1e4)
    strength: float = _option(1.0, str, "factor on the estimated noise level, or one for each of some times, as T1:S1,T2:S2")
    width: int = _option(1, int, "number of neighbouring traces that share their noise; measured if 1", low=1, high=16)
    dims: str = _option(
        "auto",
        str,
        "number of axes taken together, with time; auto takes those that are alike",
        choices=("auto", "2", "3", "4", "5"),
    )
    remove: str | None = _option(
        None, str, "noise to take out first, separated by commas: stripes, hum, footprint, gains, interference"
    )
    reject: str | None = _option(
        None, str, "apparent velocities of waves to take out, as V1:V2; V1:V2,+ or V1:V2,- for one direction"
    )
    repair: bool = _option(True, bool, "remove each trace's own noise: noisy receivers, bursts and spikes")
    fill: bool = _option(False, bool, "interpolate dead traces")
    null: str | None = _option(None, str, "fill value that marks missing samples; sought if unset, and not sought if none")
    refine: bool = _option(True, bool, "denoise with every trace in view; with n, each is only predicted from the others")
    wiener: bool = _option(True, bool, "end with Wiener filters, guided by the network's estimate")
    balance: bool = _option(True, bool, "equalize amplitudes for denoising, and restore them on output")
    niter: int | None = _option(None, int, "training steps on the first slice; by its size if unset", low=0, high=1e8)
    niter2: int | None = _option(
        None, int, "training steps on each later slice; by its size and its likeness to the first if unset", low=0, high=1e8
    )
    rate: float = _option(0.25, float, "share of the traces that a training mask hides", low=0.01, high=0.99)
    dropout: float = _option(0.0, float, "dropout rate in the network's decoder", low=0, high=0.99)
    nsample: int = _option(8, int, "number of masked predictions that are averaged", low=1, high=1e5)
    masking: str = _option("trace", str, "what a training mask hides", choices=("trace", "row", "element"))
    reg: str = _option("wtv", str, "regularization: weighted total variation, plain, or none", choices=("wtv", "tv", "none"))
    slope: bool = _option(True, bool, "take the total variation along the local slope, not horizontally")
    conv: str = _option("mgr", str, "kind of convolution in the network's encoder", choices=("mgr", "partial", "plain"))
    load: str | None = _option(None, str, "file of weights to start from, as written by save=; none for random weights")
    seed: int = _option(0, int, "seed of the random numbers", low=0, high=2**32 - 1)
    device: str = _option("auto", str, "where the work is done: auto, cpu, cuda, cuda:N or mps")
    threads: int | None = _option(
        None,
        int,
        "CPU threads, for each worker; if unset, all the cores that the run may use, or 4 beside a GPU",
        low=1,
        high=1024,
    )
    strengths: tuple[tuple[float, float], ...] = ()  # by rising time, if they differ. `strength` is then the largest

    def recipe_for(self, axes: int) -> Recipe:
        """For a block with more axes than any network has, that of the network with the most."""
        recipes = RECIPES[self.preset]
        return recipes[min(axes, max(recipes))]

    @property
    def patterns(self) -> list[str]:
        return self.remove.split(",") if self.remove else []

    @property
    def velocities(self) -> Velocities | None:
        return None if self.reject is None else _velocities(self.reject)

    @property
    def fill_value(self) -> float | Literal["none"] | None:
        return None if self.null is None else "none" if self.null == "none" else float(self.null)

    @property
    def asks_for_network(self) -> bool:
        """Whether blocks of four or five axes go through it too, as slabs. They have filters that need none."""
        return not (self.refine and self.wiener) or self.load == "none" or self.conv != "mgr"

    @property
    def idle_without_network(self) -> list[str]:
        """The parameters that are set, and that only the network and its training heed."""
        names = "gamma", "mu", "niter", "niter2", "rate", "dropout", "masking", "reg", "slope", "load"
        return [f"{name}=" for name in names if getattr(self, name) not in (0, getattr(Settings, name))]

    @property
    def has_error(self) -> bool:
        """Whether the method can estimate its standard error."""
        return self.preset != "paper"

    @property
    def later_cost(self) -> float:
        """About what share of the first slice's time a later one takes."""
        recipe = self.recipe_for(2)
        first = recipe.steps if self.niter is None else self.niter
        later = recipe.later_steps if self.niter2 is None else self.niter2
        return (later + UNTRAINED_STEPS) / (first + UNTRAINED_STEPS)


class Window(NamedTuple):
    times: tuple[float, float]
    traces: tuple[int, int] | None  # the first and last of a slice, from 1


@dataclass(frozen=True)
class Controls:
    """What is done around the method. Times are in the units of the time axis. Make one with `resolve_controls`."""

    tmin: float | None = _option(None, float, "remove noise only from this time on, in the units of axis 1")
    tmax: float | None = _option(None, float, "remove noise only up to this time, in the units of axis 1")
    fmin: float | None = _option(None, float, "remove noise only from this frequency on, in Hz", low=0)
    fmax: float | None = _option(None, float, "remove noise only up to this frequency, in Hz", low=0)
    addback: float = _option(0.0, float, "share of the removed noise to put back", low=0, high=1)
    quiet: str | None = _option(None, str, "window that holds only noise, as T0:T1, or as T0:T1,FIRST:LAST with traces")

    @property
    def window(self) -> Window | None:
        return None if self.quiet is None else _window(self.quiet)


@dataclass(frozen=True)
class Job:
    """How a run is carried out. None of it changes the result."""

    save: str | None = _option(None, str, "file for the weights that were adapted to the first slice or slab")
    checkpoint: str | None = _option(None, str, "folder of finished work, from which the same command resumes")
    workers: int | None = _option(None, int, "start a local Dask cluster of this many workers", low=1, high=1024)
    scheduler: str | None = _option(None, str, "address of a running Dask scheduler")
    probe: bool = _option(False, bool, "add weak reflectors to a sample of the data, and report how much of them is kept")
    verb: bool = _option(False, bool, "report progress and choices in plain lines")


@dataclass(frozen=True)
class Files:
    """What the program reads and writes. Python has arrays and results in their place."""

    mask: str | None = _option(None, str, "file of weights from 0 to 1 on what is removed, shaped as the data or as one slice")
    noisein: str | None = _option(None, str, "file of noise alone, at the data's sampling and scale")
    log: str | None = _option(None, str, "file that gets the lines of verb=y")
    segyin: str | None = _option(None, str, "SEG-Y or SU file to read in place of standard input")
    segyout: str | None = _option(None, str, "SEG-Y or SU file to write in place of standard output")
    key: str | None = _option(None, str, "trace header fields, slowest first: one groups traces into slices; more name the axes")
    format: str | None = _option(None, str, "true SEG-Y sample format, as ibm, ieee, int16 or a code, where the header is wrong")
    noise: str | None = _option(None, str, "file for what was removed: RSF, or SEG-Y if it ends in .sgy, .segy or .su")
    error: str | None = _option(None, str, "file for the standard error of each output sample, in the formats of noise=")
    stats: str | None = _option(None, str, "JSON file for the parameters, the warnings and the figures of each slice")
    history: bool = _option(False, bool, "write the version and the parameters into free lines of the SEG-Y textual header")
    qc: str | None = _option(None, str, "quality report to draw, ending in .png or .pdf")
    qcslices: str | None = _option(None, str, "slices that qc= shows, by the survey's own numbers, separated by commas")
    preview: bool = _option(False, bool, "draw qc= from a small part, project the whole time, and write nothing else")
    io: str = _option("auto", str, "code that reads and writes RSF", choices=("auto", "m8r", "builtin"))


def parameters_of(*groups: type) -> dict[str, Parameter]:
    return {each.name: each.metadata["parameter"] for group in groups for each in fields(group) if each.metadata}


def _checked(table: Mapping[str, Parameter], given: Mapping[str, object]) -> dict[str, Any]:
    """The typed values of those `given` keys that are in `table`. None stands for the default."""
    return {name: table[name].check(name, value) for name, value in given.items() if name in table and value is not None}


def _patterns(given: object) -> str | None:
    """`remove=` in one spelling. Python may give a list."""
    text = ",".join(map(str, given)) if isinstance(given, list | tuple | set) else str(given)
    if isinstance(given, str) and not text.replace(",", "").strip():
        raise InputError("remove= has no value")
    names = {name.strip().lower() for name in text.split(",")} - {"", "none"}
    if unknown := sorted(names - set(PATTERNS)):
        raise InputError(f"remove={text} names {unknown[0]}, which is not one of: {', '.join(PATTERNS)}")
    return ",".join(name for name in PATTERNS if name in names) or None


def _velocities(text: str) -> Velocities:
    said, (pair, comma, sign) = f"reject={text}", text.partition(",")
    if pair.count(":") != 1 or (comma and sign.strip() not in ("+", "-")):
        raise InputError(f"{said} is not of the form V1:V2, or V1:V2,+ or V1:V2,- for one direction")
    low, high = (parse_number(f"{each!r} in {said}", each) for each in pair.split(":"))
    if not 0 <= low < high:
        raise InputError(f"{said} must give the lower velocity first, and neither with a sign: ,+ or ,- gives the direction")
    return Velocities(low, high, (int(sign.strip() + "1"),) if comma else (1, -1))


def _fan(given: object) -> str:
    """`reject=` in one spelling. Python may give two numbers, and a sign."""
    if isinstance(given, list | tuple):
        given = ",".join([":".join(map(str, given[:2])), *map(str, given[2:])])
    low, high, signs = _velocities(str(given))
    return f"{low:.10g}:{high:.10g}" + ("" if len(signs) > 1 else ",+" if signs[0] > 0 else ",-")


def _strengths(given: object) -> dict[str, Any]:
    """The fields that `strength=` sets. Python may give pairs of time and strength, or a mapping."""
    if isinstance(given, Mapping | list | tuple):
        pairs = given.items() if isinstance(given, Mapping) else given
        given = ",".join(":".join(map(str, pair)) if isinstance(pair, list | tuple) else str(pair) for pair in pairs)
    allowed, said = Parameter(float, low=0, high=MOST_STRENGTH), f"strength={given}"
    if ":" not in str(given):
        return {"strength": allowed.check("strength", given)}
    if any(part.count(":") != 1 for part in str(given).split(",")):
        raise InputError(f"{said} is neither a number, nor of the form T1:S1,T2:S2")
    parts = [part.split(":") for part in str(given).split(",")]
    points = tuple((parse_number(f"{time!r} in {said}", time), allowed.check("strength", size)) for time, size in parts)
    if any(early >= late for (early, _), (late, _) in itertools.pairwise(points)):
        raise InputError(f"{said} must give the earlier time first")
    sizes = {size for _, size in points}
    return {"strength": max(sizes), "strengths": points if len(sizes) > 1 else ()}


def _window(text: str) -> Window:
    said, pairs = f"quiet={text}", [part.split(":") for part in text.split(",")]
    if len(pairs) > 2 or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{said} is not of the form T0:T1, or T0:T1,FIRST:LAST with traces")
    (start, end), *traces = [[parse_number(f"{each!r} in {said}", each) for each in pair] for pair in pairs]
    if start >= end:
        raise InputError(f"{said} must give the earlier time first")
    if not traces:
        return Window((start, end), None)
    first, last = traces[0]
    if not (first.is_integer() and last.is_integer() and 1 <= first < last):
        raise InputError(f"{said} must give two or more traces, by whole numbers that count from 1, the lower first")
    return Window((start, end), (int(first), int(last)))


def resolve_controls(given: Mapping[str, object]) -> Controls:
    """Python may give `quiet` as two or four numbers."""
    values = _checked(parameters_of(Controls), given)
    if isinstance(quiet := given.get("quiet"), list | tuple):
        values["quiet"] = ",".join(":".join(map(str, quiet[start : start + 2])) for start in range(0, len(quiet), 2))
    for low, high in (("tmin", "tmax"), ("fmin", "fmax")):
        if low in values and high in values and values[low] >= values[high]:
            raise InputError(f"{low}={values[low]:g} must be less than {high}={values[high]:g}")
    controls = Controls(**values)
    if controls.window and given.get("noisein") is not None:
        raise InputError("quiet= and noisein= both say what the noise is: give only one of them")
    return controls


def resolve(given: Mapping[str, object]) -> tuple[Settings, Job]:
    """Check the values, and fill in the rest from the preset. Keys of neither group are left to the caller."""
    values = _checked(parameters_of(Settings), given)
    if "strength" in values:
        values |= _strengths(given["strength"])
    if "remove" in values:
        values["remove"] = _patterns(given["remove"])
    if "reject" in values:
        values["reject"] = _fan(given["reject"])
    if null := values.get("null"):
        values["null"] = "none" if null.lower() == "none" else repr(parse_number(f"null={null}", null))
    settings = Settings(**{**PRESET_DEFAULTS[values.get("preset", "default")], **values})
    job = Job(**_checked(parameters_of(Job), given))
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", settings.device):
        raise InputError(f"device={settings.device} is not one of: auto, cpu, cuda, cuda:N, mps")
    if settings.preset == "paper" and settings.refine:
        raise InputError("refine=y needs another preset: the paper's network takes no noise level")
    beyond = {"repair=y": settings.repair, "remove=": settings.remove, "reject=": settings.reject}
    if settings.preset == "paper" and (name := next(filter(beyond.get, beyond), None)):
        raise InputError(f"{name} needs another preset: it is no part of the paper's method")
    if "footprint" in settings.patterns and settings.dims == "2":
        raise InputError("remove=footprint compares neighbouring slices, so it can't have dims=2")
    if settings.preset == "paper" and settings.dims not in ("auto", "2"):
        raise InputError(f"preset=paper works slice by slice, so it can't have dims={settings.dims}")
    if job.workers and job.scheduler:
        raise InputError("workers= starts a cluster and scheduler= joins one: give only one of them")
    if job.save and settings.load and settings.load != "none" and is_same_file(Path(job.save), Path(settings.load)):
        raise InputError(f"save={job.save} would overwrite load={settings.load}: give it another name")
    return settings, job


def resolve_files(given: Mapping[str, object], settings: Settings) -> Files:
    files = Files(**_checked(parameters_of(Files), given))
    if not files.qc and (files.preview or files.qcslices):
        raise InputError(f"{'preview=y' if files.preview else 'qcslices='} needs qc=, the report to draw")
    if files.error and not settings.has_error:
        raise InputError("error= needs another preset: it is no part of the paper's method")
    return files


def in_effect(*groups: Settings | Controls | Job | Files) -> dict[str, object]:
    """Every parameter, for the history, the log, the figures and the report. None stands for one that is unset."""
    values = {name: value for group in groups for name, value in asdict(group).items()}
    if strengths := values.pop("strengths", None):
        values["strength"] = ",".join(f"{time:.10g}:{size:g}" for time, size in strengths)
    return values


def _as_typed(value: object) -> str:
    return "ny"[value] if isinstance(value, bool) else str(value)


def as_words(parameters: Mapping[str, object], given: Collection[str]) -> list[str]:
    """As they would be typed. Those that were given come first, in case not all fit."""
    names = sorted((name for name, value in parameters.items() if value is not None), key=lambda name: name not in given)
    return [f"{name}={_as_typed(parameters[name])}" for name in names]
