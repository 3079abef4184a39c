"""Madagascar's rules for where an output's binary goes."""

import os
import socket
import tempfile
from pathlib import Path

from ...files.drafts import Claims, writing
from ...files.identity import is_regular, name_here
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


def choose_binary(header: int, program: str, out: str | None, datapath: str | None, claims: Claims) -> str | None:
    """The binary for the header that is open as `header`; None if the samples are to follow it."""
    if out == "stdout" or not is_regular(header):
        return None
    if out:
        words.quote(out)
        claims.write(Path(out), f"out={out}")
        return out
    prefix, name = data_path(datapath), name_here(header)
    words.quote(prefix)
    folder, start = os.path.split(prefix)
    if not os.path.isdir(folder or "."):
        raise InputError(f"the data path {prefix} is in a folder that doesn't exist")
    binary = f"{prefix}{name}@"
    if name is None or not words.is_quotable(name) or claims.role_of(Path(binary)):
        # The header may lie elsewhere, so a relative name wouldn't lead from it to the binary.
        with writing(f"a binary in the data path {prefix}"):
            descriptor, binary = tempfile.mkstemp("@", start + program, folder or ".")
        os.close(descriptor)
        os.chmod(binary, os.fstat(header).st_mode & 0o666)
        if not words.is_quotable(binary):
            binary = prefix + os.path.basename(binary).removeprefix(start)
    claims.read(Path(binary), f"the output's binary {binary}")  # it is no other file of the run, as seen above
    return binary
