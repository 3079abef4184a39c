"""Standard input, which holds RSF or SU."""

import io
import shutil
import tempfile
from contextlib import ExitStack
from io import FileIO
from typing import BinaryIO

from ..files.drafts import Claims, reading, writing
from ..files.identity import is_regular
from . import words
from .header import END_OF_HEADER
from .rsf.header_input import StandardInput, read_header
from .traces.layout import starts_as_su

_FIRST_TRACES = 1 << 20  # bytes: over three of the longest that SU can hold


def open_standard_input(claims: Claims, cleanup: ExitStack) -> StandardInput:
    with reading("the input"):
        stream = cleanup.enter_context(FileIO(0, closefd=False))  # which also sets binary mode on Windows
    claims.read(stream.fileno(), "the input")
    return StandardInput(stream, *read_header(stream))


def as_su(opened: StandardInput, cleanup: ExitStack) -> BinaryIO | None:
    """A stream that can seek, or None if the input is not SU. A pipe goes to disk, since slices take traces from anywhere."""
    # The first numbers of a trace header can happen to be the bytes that end an RSF header.
    if not words.is_binary(opened.raw) and not (opened.is_packed and "in" not in words.parse(words.decode(opened.raw))):
        return None
    taken = opened.raw + END_OF_HEADER * opened.is_packed
    is_whole_file = is_regular(opened.stream.fileno()) and opened.stream.tell() == len(taken)
    rest = cleanup.enter_context(open(opened.stream.fileno(), "rb", closefd=False))  # noqa: SIM115
    taken += rest.read(_FIRST_TRACES)
    if not starts_as_su(io.BytesIO(taken)):
        return None
    if is_whole_file:
        return rest
    with writing(f"a copy of the input in {tempfile.gettempdir()}"):
        copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.write(taken)
        shutil.copyfileobj(rest, copy)
        copy.flush()
    return copy
