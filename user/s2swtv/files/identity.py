"""Which file a descriptor is, also on systems with no /proc and file systems with no inode numbers."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

_LINKS_TO_OPEN_FILES = "/proc/self/fd"
_LONGEST_PATH = 1024  # macOS's MAXPATHLEN


def is_regular(descriptor: int) -> bool:
    """Windows lets a pipe seek, to no effect, so `seekable` doesn't tell."""
    return stat.S_ISREG(os.fstat(descriptor).st_mode)


def _real_name(path: Path) -> str:
    return os.path.normcase(os.path.realpath(path))


def is_same_file(first: Path | int, second: Path | int) -> bool:
    """Whether both are one regular file, or one name that is still free. Devices and pipes can be shared."""
    are_named = isinstance(first, Path) and isinstance(second, Path)
    is_same_name = isinstance(first, Path) and isinstance(second, Path) and _real_name(first) == _real_name(second)
    try:
        one, other = os.stat(first), os.stat(second)
    except OSError:
        return is_same_name
    if not (stat.S_ISREG(one.st_mode) and stat.S_ISREG(other.st_mode)):
        return False
    if one.st_ino and other.st_ino:
        return (one.st_dev, one.st_ino) == (other.st_dev, other.st_ino)
    if is_same_name or (are_named and one.st_nlink < 2):
        return is_same_name
    return (one.st_size, one.st_mtime_ns, one.st_ctime_ns) == (other.st_size, other.st_mtime_ns, other.st_ctime_ns)


def name_here(descriptor: int) -> str | None:
    """The name in the working directory of the open file, if only one fits."""
    with suppress(OSError), os.scandir() as entries:
        names = [each.name for each in entries if each.is_file(follow_symlinks=False) and is_same_file(Path(each), descriptor)]
        return names[0] if len(names) == 1 or (names and os.fstat(descriptor).st_ino) else None
    return None


def _name_from_system(descriptor: int) -> str:
    if sys.platform == "darwin":
        import fcntl

        return os.fsdecode(fcntl.fcntl(descriptor, fcntl.F_GETPATH, bytes(_LONGEST_PATH)).rstrip(b"\0"))
    return os.readlink(f"{_LINKS_TO_OPEN_FILES}/{descriptor}")


def name_of(descriptor: int) -> Path | None:
    """The name of an open regular file, if the system tells it or the file is in the working directory."""
    if not is_regular(descriptor):
        return None
    with suppress(OSError):
        if is_same_file(path := Path(_name_from_system(descriptor)), descriptor):
            return path
    return Path(name) if (name := name_here(descriptor)) else None
