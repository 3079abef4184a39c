"""Madagascar's rules for where an output's binary goes."""

import hashlib
import os
import secrets
import socket
from pathlib import Path
from typing import NamedTuple

from ...files.drafts import Claims
from ...messages.errors import InputError
from .. import words


def _from_file(path: Path) -> str | None:
    """A line is `datapath=...`, or `host datapath=...`, which wins on that host."""
    if not os.path.isfile(path):
        return None
    found = {}
    for line in words.decode(path.read_bytes()).split("\n"):
        if value := words.parse(line).get("datapath"):
            first = words.words_of(line)[0]
            found["" if "=" in first else first] = words.as_file_name(value)
    return found.get(socket.gethostname(), found.get(""))


def data_path(given: str | None) -> str:
    """The prefix (not a folder) of new binaries."""
    home = Path(os.path.expanduser("~"))
    return given or _from_file(Path(".datapath")) or os.environ.get("DATAPATH") or _from_file(home / ".datapath") or "./"


class Binary(NamedTuple):
    name: str  # for in=
    lasting: Path  # what every run that writes this header names its lock and its draft after


def choose_binary(name: str | None, header: Path | None, program: str, datapath: str | None, claims: Claims) -> Binary:
    """`name` is the header's in the working directory, and `header` its path. Either may be unknown."""
    prefix = data_path(datapath)
    words.quote(prefix)
    if not os.path.isdir(os.path.dirname(prefix) or "."):
        raise InputError(f"the data path {prefix} is in a folder that doesn't exist")
    binary = f"{prefix}{name}@"
    if name is not None and words.is_quotable(name) and not claims.role_of(Path(binary)):
        return Binary(binary, Path(binary))
    # The header may lie elsewhere, so a relative name wouldn't lead from it to the binary.
    start = os.path.abspath(prefix + program)
    binary = f"{start if words.is_quotable(start) else prefix + program}{secrets.token_hex(6)}@"
    lasting = start + hashlib.sha256(os.fsencode(os.path.realpath(header))).hexdigest()[:16] if header else binary
    return Binary(binary, Path(lasting))
