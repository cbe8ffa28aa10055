"""`python -m rampctl.live.demo.child_main COMMAND...`: a rampctl command that ends when its parent does.

The parent holds the other end of standard input, which the system closes however the parent dies.
"""

import os
import signal
import threading
import time

from rampctl.cli.main import main

_GRACE = 2.0


def _end_with_parent() -> None:
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    main()
