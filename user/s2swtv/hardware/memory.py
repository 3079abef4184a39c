"""How much memory this process may use. Only the standard library is imported here."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROC = Path("/proc")
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}


class Limit(NamedTuple):
    name: str
    most: int  # bytes
    used: int  # of them, by this process so far
    is_shared: bool  # with the processes that this one starts


def gigabytes(count: float) -> str:
    return f"{count / 1e9:.{2 if count < 1e10 else 0}f} GB"


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _sizes_in(path: Path) -> dict[str, int]:
    return {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", _text(path))}


def _cgroup_limits() -> Iterator[int]:
    """Of this process's group and each above it, as containers and queues set them."""
    groups = _text(PROC / "self/cgroup")
    for root, mount, kind in re.findall(r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .*- (cgroup2?) ", _text(PROC / "self/mountinfo")):
        for group in re.findall(r"(?m)^0::(.*)" if kind == "cgroup2" else r"(?m)^\d+:[^:]*\bmemory\b[^:]*:(.*)", groups):
            # A container may be told its group's name on the host, and have that group as the top of the mount.
            own = PurePosixPath(group).relative_to(root) if PurePosixPath(group).is_relative_to(root) else PurePosixPath()
            for folder in (own, *own.parents):
                if (most := _text(Path(mount, folder, _LIMIT_FILES[kind])).strip()).isdecimal():
                    yield int(most)


def process_limits() -> Iterator[Limit]:
    """Those that make an allocation fail."""
    with suppress(ImportError):  # Windows
        import resource

        used = _sizes_in(PROC / "self/status")
        for name, kind, size in (("ulimit -v", resource.RLIMIT_AS, "VmSize"), ("ulimit -d", resource.RLIMIT_DATA, "VmData")):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield Limit(name, most, used.get(size, 0), is_shared=False)


def memory_limits() -> list[Limit]:
    """What other programs hold is not counted, since they may give it back."""
    used = _sizes_in(PROC / "self/status").get("RssAnon", 0)
    limits = [*process_limits(), *(Limit("its container or job", most, used, True) for most in _cgroup_limits())]
    with suppress(AttributeError, ValueError, OSError):  # Windows
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        limits.append(Limit("the machine", installed + _sizes_in(PROC / "meminfo").get("SwapTotal", 0), used, True))
    return [limit for limit in limits if limit.most > 0]
