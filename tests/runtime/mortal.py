"""The runtime, killed just before and just after each commit that changes a run.

Run as a program, with the arguments of `lineshaft`. Each life is a fork, so it starts at once.
"""

import itertools
import os
import signal

import lineshaft_chassis.server  # noqa: F401
import lineshaft_runtime.service  # noqa: F401
from lineshaft_cli.main import main
from lineshaft_runtime.store import Store


def doom(committed):
    def save(store, tx, *arguments):
        real(store, tx, *arguments)
        tx.callbacks.insert(0, die) if committed else die()

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    real, Store._save = Store._save, save


if __name__ == "__main__":
    for life in itertools.count():
        if not (child := os.fork()):
            parent = os.getppid()
            signal.signal(signal.SIGALRM, lambda *_: os.getppid() == parent or os._exit(0))  # noqa: B023
            signal.setitimer(signal.ITIMER_REAL, 0.2, 0.2)
            doom(committed=life % 2)
            main()
        assert os.waitpid(child, 0)[1] == signal.SIGKILL
        print("killed", flush=True)
