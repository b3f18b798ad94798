"""`python -m nlm_lightning`."""

import sys

from nlm_lightning.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
