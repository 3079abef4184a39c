"""Opening a program's inputs and outputs, as RSF or SEG-Y, so that no output lands on another file of the run."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from io import FileIO
from pathlib import Path
from typing import TextIO

import numpy as np

from ..errors import InputError
from ..files import Claims, writing
from ..formats import m8r_binding, words
from ..formats.datapath import choose_binary
from ..formats.header import Header
from ..formats.rsf_input import RsfInput
from ..formats.rsf_output import RsfOutput
from ..formats.segy_layout import SUFFIXES
from ..formats.streams import Section, Sink, Source
from ..values import Parameter
from .arguments import Par


class DryRun(Exception):
    """`--dryrun=y` has written its header."""


class Datasets:
    """A main calls this `rsf`: `sfdoc` finds a program's files by `rsf.Input` and `rsf.Output`."""

    def __init__(self, program: str, par: Par, cleanup: ExitStack) -> None:
        self.program, self.cleanup, self.claims, self._par = program, cleanup, Claims(), par
        self._io = Parameter(str, choices=("auto", "m8r", "builtin")).check("io", par.given.get("io", "auto"))
        self._is_dry = par.bool("--dryrun", False)
        for path in par.files:
            self.claims.read(path, f"par={path}")
        # From here on, whatever a library prints goes to standard error.
        self.stdout = cleanup.enter_context(FileIO(os.dup(1), "w"))
        os.dup2(2, 1)

    @cached_property
    def _uses_m8r(self) -> bool:
        return m8r_binding.is_chosen(self._io)

    def path(self, tag: str) -> Path:
        if tag not in self._par.given:
            raise InputError(f"{tag}= is needed: it names a file")
        return Path(self._par.string(tag))

    def Input(self, tag: str | None = None) -> Source:
        """The RSF file of `tag=`. With no tag, the SEG-Y file of `segyin=`, or else standard input."""
        if tag:
            return self.open(self.path(tag))
        if "segyin" in self._par.given:
            from ..formats.segy_input import SegyInput

            return SegyInput(self.path("segyin"), self._par.string("key"), self.claims, self.cleanup)
        if "key" in self._par.given:
            raise InputError("key= sorts SEG-Y traces, so it needs segyin=; use sftransp to sort RSF")
        if os.isatty(0):
            raise InputError(f"no input: run it as {self.program} < in.rsf > out.rsf")
        return self.open(None)

    def open(self, path: Path | None) -> Source:
        return RsfInput(path, self._uses_m8r, self.claims, self.cleanup)

    def matching(self, tag: str, other: Source) -> Source:
        return check_matching(self.Input(tag), other, f"{tag}={self.path(tag)}")

    @staticmethod
    def finite_slices(source: Source) -> Iterator[Section]:
        for index, section in enumerate(source.slices()):
            if not np.isfinite(section).all():
                raise InputError(f"slice {index + 1} of an input has NaN or Inf samples; sfs2swtv can fill them")
            yield section

    def log(self) -> TextIO | None:
        """The file of `log=`."""
        if "log" not in self._par.given:
            return None
        self.claims.write(path := self.path("log"), f"log={path}")
        with writing(path):
            return self.cleanup.enter_context(path.open("w", buffering=1, errors="backslashreplace"))

    def picture(self, tag: str) -> Path:
        self.claims.write_when_complete(path := self.path(tag), f"{tag}={path}")
        return path

    def write_text(self, text: str) -> None:
        with writing("the output"), open(self.stdout.fileno(), "wb", closefd=False) as stream:
            stream.write(words.encode(text + "\n"))

    def Output(self, tag: str | None = None, *, like: Source | Header) -> Sink:
        """The file of `tag=`, SEG-Y if it is named so. With no tag, `segyout=`, or else standard output."""
        if tag is None and "segyout" not in self._par.given:
            if self.stdout.isatty():
                raise InputError("the output would go to the terminal: send it to a file with > out.rsf, or to a pipe")
            self.claims.write(self.stdout.fileno(), "the output")
            sink = self._rsf(self.stdout, self._par.string("--out") or self._par.string("out"), like)
            if self._is_dry:
                raise DryRun
            return sink
        if self._is_dry:
            raise DryRun
        path = self.path(tag or "segyout")
        role = f"{tag or 'segyout'}={path}"
        if tag is None or path.suffix.lower() in SUFFIXES:
            self.claims.write_when_complete(path, role)
            return self._segy(path, like)
        self.claims.write(path, role)
        with writing(path):
            stream = self.cleanup.enter_context(FileIO(path, "w"))
        return self._rsf(stream, None, like)

    def _rsf(self, stream: FileIO, out: str | None, like: Source | Header) -> Sink:
        if not isinstance(like, Header):
            like.warn_of_axes()
        binary = choose_binary(stream.fileno(), self.program, out, self._par.string("datapath"), self.claims)
        return RsfOutput(stream, binary, _header_of(like), self.program, self._uses_m8r, self.cleanup)

    def _segy(self, path: Path, like: Source | Header) -> Sink:
        from ..formats.segy_copy import copy_of
        from ..formats.segy_input import SegyInput
        from ..formats.segy_new import new_file

        opened = copy_of(like, path) if isinstance(like, SegyInput) else new_file(_header_of(like), path)
        return self.cleanup.enter_context(opened)


def check_matching(source: Source, other: Source, name: str) -> Source:
    found, wanted = (f"{each.samples}x{each.traces}x{each.slices}" for each in (source.header, other.header))
    if found != wanted:
        raise InputError(f"{name} is {found}, but the input is {wanted}")
    return source


def _header_of(like: Source | Header) -> Header:
    return like if isinstance(like, Header) else like.header
