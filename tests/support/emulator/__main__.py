"""The `dsgpu` command, on the emulator."""

import sys

from dsgpu.cli import main

from . import install

install()
sys.exit(main())
