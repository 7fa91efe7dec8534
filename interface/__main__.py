"""`python -m tgpe` is the `tgpe` command."""

from tgpe.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
