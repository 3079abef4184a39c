# scons book [size=full] [data=DIR or fetch] [preset=paper]    every table and figure
# scons install                                                the programs, into $RSFROOT
import subprocess
import sys
from pathlib import Path

from SCons.Script import ARGUMENTS, Action, Alias, AlwaysBuild, Default, GetLaunchDir, GetOption, SConscript

SConscript("user/s2swtv/SConstruct")


def build_book(target, source, env):
    """Each folder is a project of its own, as rsf.proj needs. They run in turn, each with all the jobs."""
    options = dict(ARGUMENTS)
    if options.get("data", "fetch") != "fetch":
        options["data"] = str(Path(GetLaunchDir(), options["data"]))
    command = [sys.executable, "-m", "SCons", "-Q", f"-j{GetOption('num_jobs')}", *map("=".join, options.items())]
    return any(subprocess.call(command, cwd=file.parent) for file in sorted(Path("book").glob("*/SConstruct")))


Default(AlwaysBuild(Alias("book", [], Action(build_book, "Building book/"))))
