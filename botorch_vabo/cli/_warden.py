"""Ends a program if the command that started it is killed. It runs as a script of its own.

It reads the program's process number, and then waits for its input to close, which the system does
when the command dies. A command that sees the program end kills the warden first.
"""

import os
import signal
import sys
import time

GRACE = 5.0  # seconds for a program to leave the plant in order


def main() -> None:
    if not (said := sys.stdin.read()):
        return
    try:
        if sys.platform == "win32":
            os.kill(int(said), signal.SIGTERM)
        else:
            os.killpg(int(said), signal.SIGTERM)
            deadline = time.monotonic() + GRACE
            while time.monotonic() < deadline:
                time.sleep(0.05)
                os.killpg(int(said), 0)
            os.killpg(int(said), signal.SIGKILL)
    except OSError:  # it has ended
        return


if __name__ == "__main__":
    main()
