"""Writing files so that nothing is lost."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError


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


class Claims:
    """The files that a run reads or writes, so that it writes over none of them."""

    def __init__(self) -> None:
        self._roles: dict[object, str] = {}

    @staticmethod
    def _identities(file: Path | int) -> list[object]:
        names: list[object] = [] if isinstance(file, int) else [os.path.realpath(file)]
        if not os.path.exists(file):
            return names
        status = os.stat(file)
        return [*names, (status.st_dev, status.st_ino)] if os.path.isfile(file) else []

    def role_of(self, file: Path | int) -> str | None:
        return next((self._roles[key] for key in self._identities(file) if key in self._roles), None)

    def read(self, file: Path | int, role: str) -> None:
        self._roles.update(dict.fromkeys(self._identities(file), role))

    def write(self, file: Path | int, role: str) -> None:
        if other := self.role_of(file):
            raise InputError(f"{role} would overwrite {other}")
        self.read(file, role)

    def write_when_complete(self, path: Path, role: str) -> None:
        self.write(path, role)
        self.write(draft_of(path), f"the draft of {role}")
        check_writable(path)
