"""The example air conditioner behind an OPC UA server, to practise on with `vcs-live.toml`.

Its time runs 300 times as fast as yours. It takes a port, which is 4840 by default.
"""

import sys
import time
from contextlib import suppress

from botorch_vabo.live import VCSServer

SPEED, TICK = 300, 0.05

with VCSServer(port=int(sys.argv[1]) if sys.argv[1:] else 4840) as server:
    print(f"Listening at {server.url} until Ctrl-C.", flush=True)
    began = time.monotonic()
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(TICK)
            server.sleep(SPEED * (time.monotonic() - began) - server.now())
