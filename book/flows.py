"""Flow, Fetch and Result for the book: on Madagascar's rsf.proj where there is one, and otherwise on plain SCons."""

import os
import re
import shutil
import sys
import tempfile
import urllib.request
from collections.abc import Sequence
from http.client import HTTPException
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

from SCons.Script import ARGUMENTS, DefaultEnvironment, Environment, GetOption, Value

PACKAGE = Path(__file__).resolve().parents[1] / "user" / "s2swtv"
PROGRAMS = "|".join(main.stem[1:] for main in PACKAGE.glob("M*.py"))
HAS_MADAGASCAR = bool(find_spec("rsf") and find_spec("rsf.proj"))
Files = str | Sequence[str] | None


def _choice(name: str, *allowed: str) -> str:
    value: str = ARGUMENTS.get(name, allowed[0])
    if value not in allowed:
        sys.exit(f"scons: {name}={value} is not one of: {', '.join(allowed)}")
    return value


FULL = _choice("size", "quick", "full") == "full"
PRESET = _choice("preset", "default", "fast", "best", "paper")

# Left to itself SCons makes this on first use, where parallel jobs race to load its tools.
DefaultEnvironment(tools=[])
if HAS_MADAGASCAR:
    import rsf.prog
    import rsf.proj

    project = rsf.proj.project
else:
    project = Environment(tools=[], ENV={**os.environ, "DATAPATH": "./"})
project.PrependENVPath("PATH", os.path.dirname(sys.executable))
project.PrependENVPath("PYTHONPATH", str(PACKAGE.parent))
# Jobs that run side by side share the cores.
project["ENV"]["OMP_NUM_THREADS"] = os.environ.get("OMP_NUM_THREADS") or str(
    max((os.cpu_count() or 1) // GetOption("num_jobs"), 1)
)


def has_program(name: str) -> bool:
    """Whether Madagascar is here, and was built with this program."""
    return HAS_MADAGASCAR and Path(rsf.prog.RSFROOT, "bin", f"sf{name}").exists()


def _named(files: Files) -> list[str]:
    return [name if "." in name else f"{name}.rsf" for name in (files.split() if isinstance(files, str) else files or [])]


def Flow(target: Files, source: Files, flow: str, stdin: int = 1, stdout: int = 1) -> None:
    """As Madagascar's. This project's programs run from the checkout, whether or not they are installed."""
    command = re.sub(rf"(^|\| )({PROGRAMS})\b", rf"\1{Path(sys.executable).name} -m s2swtv \2", " ".join(flow.split()))
    targets, sources = _named(target), _named(source)
    if HAS_MADAGASCAR:
        rsf.proj.Flow(targets, sources, command, stdin=stdin, stdout=stdout)
        return
    built = project.Command(targets, sources, "< $SOURCE " * bool(stdin and sources) + command + " > $TARGET" * (stdout == 1))
    project.Clean(built, [f"{name}@" for name in targets])


def Result(name: str, source: Files, flow: str, stdin: int = 1) -> None:
    """The picture Fig/<name>.png, from a program that takes fig=."""
    Flow(f"Fig/{name}.png", source, f"{flow} fig=$TARGET", stdin=stdin, stdout=-1)


def _publish(draft: IO[bytes], path: Path) -> None:
    """Copy and rename, so that `path` is never seen half written."""
    with tempfile.TemporaryDirectory(prefix=f"{path.name}.", suffix=".part", dir=path.parent) as folder:
        with (copy := Path(folder, path.name)).open("wb") as file:
            draft.seek(0)
            shutil.copyfileobj(draft, file)
        copy.replace(path)


def _download(target: Any, source: Any, env: Any) -> int:
    """The draft has no name, so no other run can write into it, and a killed download leaves nothing."""
    address, path = source[0].read(), Path(str(target[0]))
    try:
        with urllib.request.urlopen(address, timeout=60) as reply, tempfile.TemporaryFile(dir=path.parent) as draft:
            shutil.copyfileobj(reply, draft)
            if reply.length:
                raise OSError("the connection closed early")
            _publish(draft, path)
    except (OSError, HTTPException) as error:
        print(f"scons: cannot fetch {address}: {error}", file=sys.stderr)
        return 1
    return 0


def Fetch(file: str, folder: str, server: str) -> None:
    """Download server/folder/file, or copy folder/file if the server is "local".

    rsf.proj's Fetch is not used, because it skips the check of a server's certificate.
    """
    if server != "local":
        project.Command(file, Value(f"{server}/{folder}/{file}"), project.Action(_download, "Fetching $TARGET"))
        return
    original = Path(folder, file)
    if not original.is_file():
        sys.exit(f"scons: {original} is missing")

    def copy(target: Any, source: Any, env: Any) -> None:
        shutil.copyfile(original, file)

    project.Command(file, project.fs.File(str(original)), project.Action(copy, "Copying $TARGET"))


def End() -> None:
    if HAS_MADAGASCAR:
        rsf.proj.End()
