"""Start the terminal app: the same as `ris tui`."""

import sys

from testbed.cli import main

if __name__ == "__main__":
    sys.exit(main(["tui", *sys.argv[1:]]))
