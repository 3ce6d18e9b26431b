"""`python -m defib`."""

import sys

from defib.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
