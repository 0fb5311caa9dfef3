"""``python -m spreg_iv``."""

import sys

from spreg_iv.cli import main

if __name__ == "__main__":
    sys.exit(main())
