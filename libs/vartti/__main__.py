"""Lets `python -m vartti` stand for the command `vartti`."""

import sys

from vartti.cli import main

sys.exit(main())
