"""How a SEG-Y or SU file is laid out, checked against its size before segyio is trusted with it."""

import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

TEXT_HEADER_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
SU_SAMPLES_AT = 114
IBM_FLOAT, IEEE_FLOAT = 1, 5
LARGEST_SHORT = 32767  # revision 1, and segyio for SU, read counts and intervals as signed 16-bit numbers
SUFFIXES = (".sgy", ".segy", ".su")
SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}
_UNREAD_FORMATS = {4: "fixed point with gain", 7: "3-byte integers", 15: "3-byte unsigned integers"}
_ORDERS = {"big": ">", "little": "<"}


@dataclass(frozen=True)
class Layout:
    is_su: bool
    endian: str
    samples: int
    traces: int
    code: int = IEEE_FLOAT
    start: int = 0  # the offset of the first trace header

    def samples_at(self, trace: int) -> int:
        return self.start + trace * (TRACE_HEADER_BYTES + self.samples * SAMPLE_BYTES[self.code]) + TRACE_HEADER_BYTES


def _short(raw: bytes, offset: int, endian: str, code: str = "H") -> int:
    return int(struct.unpack_from(_ORDERS[endian] + code, raw, offset)[0]) if len(raw) >= offset + 2 else 0


def _byte_order(head: bytes) -> str | None:
    """Only one order gives a format code below 17."""
    return next((endian for endian in _ORDERS if _short(head, 3224, endian) in {*SAMPLE_BYTES, *_UNREAD_FORMATS}), None)


def _has_text_header(head: bytes) -> bool:
    return any(head[:1] == mark == head[80:81] for mark in (b"C", "C".encode("cp037")))


def looks_like_segy(head: bytes) -> bool:
    return _has_text_header(head) or _byte_order(head) is not None


def _read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _truncated(name: Path, body: int, record: int, samples: int) -> InputError:
    return InputError(
        f"{name} is truncated, or its traces vary in length: after {body // record} whole traces "
        f"of {samples} samples, {body % record} bytes are left of the {record} that a trace takes"
    )


def _trace_follows_file_headers(file: BinaryIO, head: bytes, endian: str) -> bool:
    """Whether the first two trace headers lie where they would with no extended textual header."""
    samples = _short(head, 3220, endian)
    record = TRACE_HEADER_BYTES + samples * SAMPLE_BYTES[_short(head, 3224, endian)]
    counts = {_short(_read_at(file, FILE_HEADER_BYTES + at + SU_SAMPLES_AT, 2), 0, endian) for at in (0, record)}
    return samples > 0 and counts == {samples}


def _segy_layout(file: BinaryIO, name: Path, head: bytes, size: int, endian: str) -> Layout:
    code, extended = _short(head, 3224, endian), _short(head, 3504, endian, "h")
    if code in _UNREAD_FORMATS:
        raise InputError(f"{name} has sample format {code} ({_UNREAD_FORMATS[code]}), which segyio can't read")
    if extended and not any(head[3500:3502]) and _trace_follows_file_headers(file, head, endian):
        raise InputError(
            f"{name} has no extended textual headers, but segyio takes the {extended} in its unassigned "
            "bytes 3505-3506 for their number: set them to zero"
        )
    if extended < 0:
        raise InputError(
            f"{name} has an unknown count of extended textual headers, which segyio misreads: "
            "write their number into bytes 3505-3506"
        )
    is_revision_2 = 2 in head[3500:3502]
    if is_revision_2 and any(head[3506:3510]):
        raise InputError(f"{name} has SEG-Y revision 2 trace header extensions, which segyio can't read")
    if is_revision_2 and any(head[3528:3532]):
        raise InputError(f"{name} has SEG-Y revision 2 trailer records, which segyio can't read")
    body = size - FILE_HEADER_BYTES - extended * TEXT_HEADER_BYTES
    if body <= 0:
        raise InputError(f"{name} is truncated: it ends before its first trace")
    samples = _short(head, 3220, endian)
    if is_revision_2 and any(head[3268:3272]):
        samples = int.from_bytes(head[3268:3272], "big" if endian == "big" else "little")
    if samples == 0:
        raise InputError(f"{name} gives no number of samples in its binary header (bytes 3221-3222)")
    record = TRACE_HEADER_BYTES + samples * SAMPLE_BYTES[code]
    # A wrong count can divide the file evenly by chance, so ask the traces too.
    own = _short(_read_at(file, size - body + SU_SAMPLES_AT, 2), 0, endian)
    own_record = TRACE_HEADER_BYTES + own * SAMPLE_BYTES[code]
    second = _short(_read_at(file, size - body + own_record + SU_SAMPLES_AT, 2), 0, endian)
    if own not in (0, samples) and body % own_record == 0 and second == own:
        raise InputError(f"the headers of {name} disagree: bytes 3221-3222 say {samples} samples, but traces have {own}")
    if body % record:
        raise _truncated(name, body, record, samples)
    return Layout(False, endian, samples, body // record, code, size - body)


def _su_byte_order(file: BinaryIO, head: bytes, size: int) -> str | None:
    """SU has no file header: the right order is the one in which the next trace repeats the sample count."""

    def fits(endian: str) -> bool:
        samples = _short(head, SU_SAMPLES_AT, endian)
        record = TRACE_HEADER_BYTES + 4 * samples
        return samples > 0 and (size == record or _short(_read_at(file, record + SU_SAMPLES_AT, 2), 0, endian) == samples)

    def strangeness(endian: str) -> tuple[bool, int]:
        """Counts such as 257 read alike in both orders. Header words are small numbers in the right one."""
        record = TRACE_HEADER_BYTES + 4 * _short(head, SU_SAMPLES_AT, endian)
        numbers = struct.unpack_from(_ORDERS[endian] + "7i", head)
        return size % record != 0, sum(abs(number).bit_length() for number in numbers) + (_short(head, 116, endian) % 50 > 0)

    return min(filter(fits, _ORDERS), key=strangeness, default=None)


def find_layout(path: Path) -> Layout:
    if os.path.exists(path) and not path.is_file():
        raise InputError(f"cannot read {path}: it is not a regular file")
    try:
        with path.open("rb") as file:
            return _find_layout(file, path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _find_layout(file: BinaryIO, path: Path) -> Layout:
    head, size = file.read(FILE_HEADER_BYTES), os.fstat(file.fileno()).st_size
    if size == 0:
        raise InputError(f"{path} is empty")
    segy_order, su_order = _byte_order(head), None if _has_text_header(head) else _su_byte_order(file, head, size)
    if su_order:
        samples = _short(head, SU_SAMPLES_AT, su_order)
        record = TRACE_HEADER_BYTES + 4 * samples
        # Blank text repeats too: two spaces read as a count of 8224 or 16448.
        is_text = len(set(head[SU_SAMPLES_AT - 4 : SU_SAMPLES_AT + 4])) == 1
        if size % record == 0 and not is_text:
            if samples > LARGEST_SHORT:
                raise InputError(f"{path} is SU with {samples} samples a trace, and segyio reads up to {LARGEST_SHORT}")
            return Layout(True, su_order, samples, size // record)
        if not segy_order and not is_text:
            raise _truncated(path, size, record, samples)
    if segy_order:
        return _segy_layout(file, path, head, size, segy_order)
    if b"in=" in head and b"n1=" in head:
        raise InputError(f"{path} looks like RSF, not SEG-Y: give it on standard input")
    if _has_text_header(head) and size < FILE_HEADER_BYTES:
        raise InputError(f"{path} is truncated: it ends inside its file headers")
    if _has_text_header(head):
        raise InputError(f"{path} has the unknown sample format {_short(head, 3224, 'big')} in bytes 3225-3226")
    raise InputError(f"{path} is neither SEG-Y nor SU")
