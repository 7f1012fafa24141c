import sys

from panelcraft.cli import main

sys.exit(main())
