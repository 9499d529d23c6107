"""A POSIX script that becomes a program, and leaves a warden to end it if its owner is killed.

Its arguments are the descriptor of a socket to the owner, and the program's own. The warden is
there before the program is, so at no moment would a kill leave the program running. The owner is
sent 0, or the number of the error that kept the program from starting.
"""

import os
import signal
import sys
import time
from collections.abc import Callable

GRACE = 5.0  # seconds for a program to leave the plant in order


def main(lifeline: int, arguments: list[str]) -> None:
    program = os.getpid()
    news, report = os.pipe()  # it closes when the program starts
    # Twice, so that the program has no child that it does not know of.
    if (between := os.fork()) == 0:
        try:
            os.setsid()
            os.close(report)
            if os.fork() == 0:
                _guard(program, lifeline, news)
        finally:
            os._exit(0)
    os.waitpid(between, 0)
    os.close(lifeline)
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    try:
        os.execv(arguments[0], arguments)
    except OSError as error:
        os.write(report, b"%d" % (error.errno or 1))


def _guard(program: int, lifeline: int, news: int) -> None:
    os.closerange(0, 3)
    try:
        os.write(lifeline, os.read(news, 16) or b"0")
        if os.read(lifeline, 16):  # the owner has seen it end
            return
    except OSError:  # the owner is dead already
        pass
    ask_to_end(program)
    os.killpg(program, signal.SIGKILL)


def ask_to_end(group: int, reap: Callable[[], object] = lambda: None) -> None:
    """Send SIGTERM to a process group, and wait. Raises an `OSError` as soon as all have ended.

    A child of the caller counts until it is reaped, which `reap` must therefore do.
    """
    os.killpg(group, signal.SIGTERM)
    deadline = time.monotonic() + GRACE
    while time.monotonic() < deadline:
        time.sleep(0.05)
        reap()
        os.killpg(group, 0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
