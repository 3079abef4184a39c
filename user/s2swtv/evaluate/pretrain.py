"""The name under which `python -m s2swtv.pretrain` was first released."""

from ..pretrain.__main__ import main

if __name__ == "__main__":
    main()
