"""What every format offers: slices, shaped (traces, time), one after another. A file of no such format is named."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..runtime.messages import InputError
from .header import Header

Section = NDArray[np.floating]
# A checkpoint knows its blocks by their samples, so a run goes on reading SEG-Y as it began. The generation of a reading
# is the format that the checkpoint was begun in.
ON_GRIDS = 5  # from here on, gathers lie on a grid
BY_SAMPLES = 7  # from here on, false cuts are joined, slices share a time axis, and bytes 29 and 215 go by the revision
STRIP_SAMPLES = 1 << 18  # a design limit: a copy in double precision takes 2 MB

_THEN = "and pass the array to s2swtv.denoise in Python"
# How each kind starts. Sources: libmseed's header tests; OpenZGY's magic numbers; SEG-D's general header, whose
# file number and format code are decimal digits; and the label of SEG-Y's appendix B, which has its revision in bytes 5-9.
_KINDS = {
    rb"\x93NUMPY|PK\x03\x04.{26}[^\0]*?\.npy": f"is a NumPy file: read it with numpy.load, {_THEN}",
    rb"\x1f\x8b\x08": "is compressed with gzip: unpack it first",
    rb"BZh": "is compressed with bzip2: unpack it first",
    rb"\xfd7zXZ\0": "is compressed with xz: unpack it first",
    rb"\x28\xb5\x2f\xfd": "is compressed with zstd: unpack it first",
    rb"PK\x03\x04": "is compressed with zip: unpack it first",
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n": f"is HDF5 or netCDF-4: read it with h5py or xarray, {_THEN}",
    rb"CDF[\x01\x02\x05]": f"is netCDF: read it with xarray, {_THEN}",
    rb"TDS[mh]": f"is TDMS: read it with npTDMS, {_THEN}",
    rb"V[BC]S\0": f"is ZGY: export it as SEG-Y, or read it with OpenZGY {_THEN}",
    rb"\x55\x3a\x01\0|\x3a\x55\0\x01": f"is SEG-2: convert it with SU's seg2segy, or read it with ObsPy {_THEN}",
    rb"MS\x03|[\d \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]": f"is miniSEED: read it with ObsPy, {_THEN}",
    rb"[\d ]{4}SD\d\.\d|.{2}\x80[\x15\x22\x24\x36\x38\x42\x44\x48\x58\x80]": "is SEG-D: convert it to SU with segdread",
    rb"[\d ]{4}SY\d\.\d": "is SEG-Y behind a tape label of 128 bytes: take that off with tail -c +129, and give it as segyin=",
}


class Source(Protocol):
    @property
    def header(self) -> Header: ...

    @property
    def description(self) -> str: ...

    def slices(self) -> Iterator[Section]: ...

    def slice_numbers(self, index: int) -> dict[str, float]:
        """The survey's own numbers of a slice, the slowest first, as {"inline": 5, "crossline": 9}."""

    def trace_numbers(self, index: int) -> dict[str, NDArray[np.float64]]:
        """Those of each trace of a slice, as {"offset": ...}; NaN for a trace that the file lacks."""

    def offsets(self, index: int) -> NDArray[np.float64] | None:
        """Where those traces lie, likewise. None if the data don't say."""


class Companion(NamedTuple):
    """A data set that comes with the data: a mask, or records of noise alone."""

    name: str  # for messages, as "mask=zone.rsf"
    open: Callable[[], Source]
    can_reopen: bool = True  # which a pipe can't


class Sink(Protocol):
    def write(self, section: Section) -> None: ...


def strips_of(traces: int, samples: int) -> list[slice]:
    """Runs of whole traces, for work that makes several wide copies of them."""
    step = max(STRIP_SAMPLES // samples, 1)
    return [slice(first, first + step) for first in range(0, traces, step)]


def as_floats(samples: NDArray[np.number]) -> Section:
    """Native floats wide enough to hold the samples."""
    return samples.astype(np.result_type(samples.dtype, np.float32))


def check_not_foreign(head: bytes, name: str) -> None:
    """Refuses a file that no reader here takes, by the name of its format and with the way to use it."""
    for start, refusal in _KINDS.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{name} {refusal}")
