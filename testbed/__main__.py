"""`python -m testbed` is the `ris` command."""

from testbed.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
