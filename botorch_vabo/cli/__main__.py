import sys

from botorch_vabo.cli import main

if __name__ == "__main__":
    sys.exit(main())
