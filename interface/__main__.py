"""`python -m tgpe` is the `tgpe` command."""

import os
import sys

if __name__ == "__main__":
    # -m puts the working folder first on the path, where its files would hide any module.
    if not sys.flags.safe_path and sys.path[0] == os.getcwd():  # noqa: PTH109
        del sys.path[0]
    from tgpe.cli import main

    raise SystemExit(main())
