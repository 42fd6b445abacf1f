"""`python -m sfmodel` is the `sfmodel` command."""

import sys

from sfmodel.cli import main

sys.exit(main())
