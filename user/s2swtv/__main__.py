"""`python -m s2swtv [PROGRAM] key=value...` runs a program that isn't on the PATH. The default is sfs2swtv."""

import sys

from .cli.launch import PROGRAMS, run

if __name__ == "__main__":
    is_named = sys.argv[1:] and sys.argv[1].removeprefix("sf") in PROGRAMS
    run(sys.argv.pop(1).removeprefix("sf") if is_named else "s2swtv")
