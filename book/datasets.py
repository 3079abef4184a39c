"""The book's data: generated stand-ins, files in data=DIR, or public files with data=fetch."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from SCons.Script import ARGUMENTS, GetLaunchDir

from flows import FULL, Fetch, Flow

DATA = ARGUMENTS.get("data")
GITHUB = "https://raw.githubusercontent.com"


class Origin(NamedTuple):
    """One body of data in its three forms."""

    title: str
    stand_in: str  # parameters of s2ssynth
    local: str  # NumPy file in data=DIR
    address: str
    options: str  # parameters of s2spatch for the download; raw floats are described by `raw`
    raw: str = ""


ORIGINS = {
    "marmousi": Origin(
        "Marmousi image", "kind=layers peak=0.06", "clean_marmousi2_imp_conv.npy",
        f"{GITHUB}/devitocodes/data/bbb6bc99ccf91b0f6451bd4b7f46353382edf4d0/Simple2D/vp_marmousi_bi",
        "ricker=0.06", "n1=401 n2=1601 data_format=native_float",
    ),
    "c3": Origin(
        "SEG C3 shot", "kind=gather peak=0.14", "clean_segc3_shot.npy",
        f"{GITHUB}/ZahraSadeghi90/ambient-diffusion-seismic-reconstruction/980f8557c26f51ac378166b52db76656639e7535"
        "/unpatched15gap/reference_gather.npy", "npy=$SOURCE transp=y",
    ),
    "viking": Origin(
        "Viking Graben shots", "kind=gather peak=0.12", "field_viking_shots.npy",
        f"{GITHUB}/equinor/segyio/ce7bf86e4bee75f3296a5a756fa123e981a04fea/python/tutorials/viking_small.segy",
        "segyin=$SOURCE",
    ),
    "cube": Origin(
        "Field cube of Chen et al. 2016", "kind=layers peak=0.12", "field_cube_real3d.npy",
        f"{GITHUB}/chenyk1990/reproducible_research/795d2e2217f21261a0372abc5f503a1d6b601fc6/drr3d/matfun/real3d.bin",
        "", "n1=300 n2=100 n3=10 data_format=native_float",
    ),
    "f3": Origin(
        "F3 section", "kind=layers peak=0.16", "field_f3_section.npy",
        f"{GITHUB}/xinwucwp/osv/f4e2564fc27b9539edc4caff0944b1ddb94997b8/data/2d/f3d/f3d75s.dat",
        "", "n1=222 n2=440 data_format=xdr_float",
    ),
    "kerry": Origin(
        "Inline attributed to Kerry", "kind=layers peak=0.2", "field_k3_inline.npy",
        "https://s3.amazonaws.com/open.source.geoscience/open_data/newzealand/Taranaiki_Basin/Keri_3D/Kerry3D.segy",
        "segyin=$SOURCE key=221 f3=143",
    ),
}  # fmt: skip

# Origin, first trace, first sample, side, deviation, and the share of frequencies in its band-pass noise.
# The last two give the noisy input the PSNR and SSIM that the paper lists for its own.
SYNTHETIC = {
    1: ("marmousi", 640, 250, 256, 0.169, 0.138),
    2: ("marmousi", 380, 150, 256, 0.147, 0.222),
    3: ("marmousi", 60, 200, 256, 0.142, 0.198),
    4: ("c3", 4, 50, 192, 0.125, 0.151),
    5: ("c3", 4, 290, 192, 0.101, 0.158),
}
# The paper's name for its own data, then first trace, first sample, traces, samples and slices.
# The paper has five slices of each; these have as many as there are.
FIELD = {
    "viking": ("X-Pre", 0, 300, 120, 256, 4),
    "cube": ("X", 0, 20, 100, 256, 5),
    "f3": ("F3", 60, 0, 256, 222, 1),
    "kerry": ("Kerry", 200, 60, 256, 256, 1),
}
QUICK_SIDE, QUICK_SLICES = 64, 2  # for size=quick: one training crop, and the fewest slices that have a warm start


@cache
def _source(name: str) -> tuple[str, str]:
    """The file that holds an origin's data, and how s2spatch reads it."""
    origin = ORIGINS[name]
    if DATA != "fetch":
        Fetch(origin.local, str(Path(GetLaunchDir(), DATA)), server="local")
        return origin.local, "npy=$SOURCE"
    server, folder, file = origin.address.rsplit("/", 2)
    Fetch(file, folder, server=server)
    if not origin.raw:
        return file, origin.options
    Flow(f"{name}-raw", f"./{file}", f"echo {origin.raw} in=$SOURCE", stdin=0)
    return f"{name}-raw", origin.options


def _patch(target: str, name: str, corner: tuple[int, int], sizes: tuple[int, int, int], deviation: float, seed: int) -> str:
    traces, samples = (size if FULL else QUICK_SIDE for size in sizes[:2])
    shape = f"n1={samples} n2={traces} n3={sizes[2] if FULL else min(sizes[2], QUICK_SLICES)} std={deviation}"
    if not DATA:
        Flow(target, None, f"s2ssynth {ORIGINS[name].stand_in} {shape} seed={seed}")
        return f"generated stand-in for the {ORIGINS[name].title}"
    # The downloaded Marmousi model has half as many samples in depth.
    first = corner[1] // 2 if DATA == "fetch" and name == "marmousi" else corner[1]
    source, options = _source(name)
    Flow(target, source, f"s2spatch {options} f1={first} f2={corner[0]} {shape}")
    return ORIGINS[name].title


def synthetic(target: str, number: int, side: int | None = None) -> str:
    """Make the counterpart of the paper's clean Dataset (number), or its middle `side` samples a side, and say what it is."""
    name, trace, sample, whole, deviation, _ = SYNTHETIC[number]
    side = side or whole
    corner = trace + (whole - side) // 2, sample + (whole - side) // 2
    return f"Dataset {number}: " + _patch(target, name, corner, (side, side, 1), deviation, seed=10 + number)


def volume(target: str) -> str:
    """Make a clean cube, and say what it is. The cut of F3 has no public address, so it needs data=DIR."""
    shape = "n1=128 n2=96 n3=32 std=0.15" if FULL else "n1=48 n2=32 n3=16 std=0.15"
    if not DATA or DATA == "fetch":
        Flow(target, None, f"s2ssynth kind=stack peak=0.1 {shape} seed=6")
        return "Generated cube"
    Fetch("cube_f3.npy", str(Path(GetLaunchDir(), DATA)), server="local")
    Flow(target, "cube_f3.npy", f"s2spatch npy=$SOURCE {shape}")
    return "F3 cube"


def noise(number: int, kind: str, sigma: float) -> str:
    return f"s2snoise sigma={sigma} seed={number}" + (f" band={SYNTHETIC[number][-1]}" if kind == "Bandpass" else "")


def field(target: str, name: str, slices: int | None = None) -> str:
    """Make a noisy field data set, and say what it is."""
    theirs, trace, sample, traces, samples, usual = FIELD[name]
    title = _patch(target if DATA else f"{target}-clean", name, (trace, sample), (traces, samples, slices or usual), 0.15, seed=3)
    if not DATA:
        Flow(target, f"{target}-clean", "s2snoise sigma=0.1 band=0.5")
    return f"In place of {theirs}: {title}"
