"""`python -m exactsar` runs the command line."""

import sys

from exactsar.cli import main

if __name__ == "__main__":
    sys.exit(main())
