"""python -m otfs_scma"""

import sys

from otfs_scma.cli import main

if __name__ == "__main__":
    sys.exit(main())
