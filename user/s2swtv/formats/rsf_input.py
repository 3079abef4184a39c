"""Reading RSF from a file or a pipe."""

import math
import os
import stat
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from io import FileIO
from pathlib import Path

import numpy as np

from ..errors import DataWarning, InputError
from ..files import Claims
from ..limits import MOST_HEADER_BYTES
from . import m8r_binding, words
from .header import END_OF_HEADER, Header
from .segy_layout import FILE_HEADER_BYTES, looks_like_segy
from .streams import Section, as_floats

_CHUNK = 1 << 16
_LONGEST_NUMBER = 400


def _read_header(stream: FileIO) -> tuple[bytes, bool]:
    """The header's bytes, and whether samples follow them. The stream is left at the first sample."""
    raw, is_seekable = bytearray(), stream.seekable()
    while True:
        # A pipe can't be wound back, so never ask it for more than could end the header.
        safe = 1 if raw.endswith(END_OF_HEADER[:2]) else 2 if raw.endswith(END_OF_HEADER[:1]) else 3
        chunk = stream.read(_CHUNK if is_seekable else safe)
        raw += chunk
        end = raw.find(END_OF_HEADER, max(len(raw) - len(chunk) - 2, 0))
        if end >= 0:
            if is_seekable:
                stream.seek(end + len(END_OF_HEADER) - len(raw), os.SEEK_CUR)
            return bytes(raw[:end]), True
        is_binary = b"\0" in chunk and len(raw) > FILE_HEADER_BYTES and not words.wide_encoding(bytes(raw[:8]))
        if not chunk or is_binary:
            return bytes(raw), False
        if len(raw) > MOST_HEADER_BYTES:
            raise InputError(f"the input is not RSF, or its header is over the limit of {MOST_HEADER_BYTES >> 20} MiB")


def _parse_header(raw: bytes, name: str) -> Header:
    if not raw.strip():
        raise InputError(f"{name} is empty")
    is_binary = words.is_binary(raw)
    text = "" if is_binary else words.decode(raw)
    keys = words.parse(text)
    if "in" not in keys and "n1" not in keys:
        if looks_like_segy(raw):
            raise InputError(f"{name} looks like SEG-Y, not RSF: give it as segyin=FILE")
        hint = "; SEG-Y and SU files are given as segyin=FILE" if is_binary else ""
        raise InputError(f"{name} is not an RSF header: it has no in= and no n1={hint}")
    if not keys.get("in"):
        raise InputError(f"the header in {name} has no in= to say where its samples are")
    return Header.from_text(text)


def _find_binary(named: Path, header_file: FileIO) -> Path:
    """Madagascar looks from the working directory. A header that was moved has its binary beside it."""
    if os.path.exists(named):
        return named
    link = Path(f"/proc/self/fd/{header_file.fileno()}" if isinstance(header_file.name, int) else header_file.name)
    folder = link.resolve().parent if link.is_file() else None
    if folder and os.path.exists(folder / named):
        return folder / named
    if folder and os.path.exists(beside := folder / named.name):
        warnings.warn(f"the binary {named} is missing, so {beside} is read", DataWarning, stacklevel=2)
        return beside
    also = f", and it is not beside the header in {folder}" if folder else ""
    raise InputError(f"the binary is missing: the header expects it at {named.absolute()}{also}")


def _text_numbers(stream: FileIO) -> Iterator[float]:
    rest = b""
    while True:
        chunk = stream.read(_CHUNK)
        numbers = (rest + chunk).removeprefix(b"\xef\xbb\xbf").split()
        is_cut = bool(chunk and numbers) and not chunk[-1:].isspace() and len(numbers[-1]) < _LONGEST_NUMBER
        rest = numbers.pop() if is_cut else b""
        for number in numbers:
            try:
                yield float(number)
            except ValueError:
                raise InputError(f"the ASCII samples hold {words.decode(number[:20])!r}, which is not a number") from None
        if not chunk:
            return


class RsfInput:
    """An RSF data set, checked as far as it can be before any slice is read. `path=None` is standard input."""

    def __init__(self, path: Path | None, use_m8r: bool, claims: Claims, cleanup: ExitStack) -> None:
        name = str(path or "the input")
        stream = cleanup.enter_context(_open(path, name))
        claims.read(stream.fileno(), f"the header of {name}")
        raw, is_packed = _read_header(stream)
        self.header = _parse_header(raw, name)
        self._type = self.header.sample_type()
        self._place = "the input"
        if self.header.keys["in"] != "stdin":
            binary = _find_binary(Path(self.header.keys["in"]), stream)
            self._place = f"the binary {binary}"
            stream = cleanup.enter_context(_open(binary, self._place))
            claims.read(binary, f"the binary of {name}")
        elif not is_packed:
            raise InputError(f'{name} says in="stdin", but no samples follow its header')
        self._stream = stream
        mode = os.fstat(stream.fileno()).st_mode
        if stat.S_ISREG(mode):
            self._check_length()
        self._read = self._builtin_reader()
        # m8r opens files by name, and a socket has none.
        if use_m8r := use_m8r and not stat.S_ISSOCK(mode):
            self._read = m8r_binding.sample_reader(stream, self._type, cleanup)
        self.description = f"reading RSF through {'m8r' if use_m8r else 'the built-in reader'}"

    def warn_of_axes(self) -> None:
        pass

    def _check_length(self) -> None:
        start, needed = self._stream.tell(), math.prod(self.header.sizes)
        if self._type is None:
            found = sum(1 for _ in zip(range(needed), _text_numbers(self._stream), strict=False))
            self._stream.seek(start)
        else:
            found = (os.fstat(self._stream.fileno()).st_size - start) // self._type.itemsize
        if found < needed:
            raise InputError(f"{self._place} is short: it holds {found} samples, and the header asks for {needed}")

    def _builtin_reader(self) -> Callable[[int], np.ndarray]:
        numbers = _text_numbers(self._stream)

        def read(count: int) -> np.ndarray:
            if self._type is None:
                with np.errstate(over="ignore"):
                    return np.array([number for _, number in zip(range(count), numbers, strict=False)], np.float32)
            raw, size = bytearray(), count * self._type.itemsize
            while len(raw) < size and (chunk := self._stream.read(min(size - len(raw), 1 << 24))):
                raw += chunk
            return np.frombuffer(raw, self._type, len(raw) // self._type.itemsize)

        return read

    def slices(self) -> Iterator[Section]:
        shape = self.header.traces, self.header.samples
        for index in range(self.header.slices):
            samples = self._read(math.prod(shape))
            if samples.size < math.prod(shape):
                raise InputError(f"{self._place} is short: it ends in slice {index + 1} of {self.header.slices}")
            yield as_floats(samples).reshape(shape)


def _open(path: Path | None, name: str) -> FileIO:
    try:
        return FileIO(0, closefd=False) if path is None else FileIO(path)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
