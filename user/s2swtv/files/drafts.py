"""Writing files so that nothing is lost."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..messages.errors import InputError
from .identity import is_same_file


@contextmanager
def reading(what: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {what}: {error.strerror}") from None


@contextmanager
def writing(what: object) -> Iterator[None]:
    """Turn a failed write into one line that names `what`. A closed pipe is no failure to report."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {what}: {error.strerror or error}") from None


def draft_of(path: Path) -> Path:
    """Where `path` is written until it is complete. The name is fixed, so a killed run's draft gets reused."""
    target = path.resolve()
    return target.with_name(target.name + ".part")


def check_writable(path: Path) -> None:
    """Fail now, not after hours of training."""
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    with writing(path):
        draft_of(path).touch()
        draft_of(path).unlink()


@contextmanager
def when_complete(path: Path) -> Iterator[Path]:
    """A draft to write, which replaces `path` only if the block ends without an error."""
    check_writable(path)
    draft = draft_of(path)
    try:
        yield draft
        with writing(path):
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(path.resolve())
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _closing(draft: BinaryIO, name: object) -> Iterator[BinaryIO]:
    """Closing writes what is buffered, so it can fail too. After another failure, that is no news."""
    try:
        yield draft
        with writing(name):
            draft.close()
    finally:
        with suppress(OSError):
            draft.close()


@contextmanager
def open_draft(path: Path) -> Iterator[BinaryIO]:
    """`when_complete`, as an open file."""
    with when_complete(path) as draft:
        with writing(path):
            file = draft.open("wb")
        with _closing(file, path):
            yield file


@contextmanager
def open_draft_for(descriptor: int, name: str) -> Iterator[BinaryIO]:
    """A temporary file, which is copied to `descriptor` only if the block ends without an error."""
    with writing(name):
        draft = tempfile.TemporaryFile()  # noqa: SIM115
    with _closing(draft, name):
        yield draft
        with writing(name), open(descriptor, "wb", closefd=False) as stream:
            draft.seek(0)
            shutil.copyfileobj(draft, stream)


class Claims:
    """The files that a run reads or writes, so that it writes over none of them."""

    def __init__(self) -> None:
        self._roles: dict[Path | int, str] = {}

    def role_of(self, file: Path | int) -> str | None:
        return next((role for claimed, role in self._roles.items() if is_same_file(file, claimed)), None)

    def read(self, file: Path | int, role: str) -> None:
        self._roles[file] = role

    def write(self, file: Path | int, role: str) -> None:
        if other := self.role_of(file):
            raise InputError(f"{role} would overwrite {other}")
        self.read(file, role)

    def write_when_complete(self, path: Path, role: str) -> None:
        self.write(path, role)
        self.write(draft_of(path), f"the draft of {role}")
        check_writable(path)
