import sys

from botorch_vabo.cli import program

if __name__ == "__main__":
    sys.exit(program())
