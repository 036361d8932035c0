"""The process that reads one file, from within. See `child`."""

import os
import sys
import threading
from contextlib import suppress

_NICENESS = 10


def main() -> None:
    # First of all, since loading the libraries is work too, and threads inherit the priority.
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    threading.Thread(target=_end_with_parent, daemon=True).start()

    from lineshaft import v1 as pb
    from lineshaft_historian.imports import child, work

    def tell(news: pb.Import) -> None:
        try:
            sys.stdout.buffer.write(child.encoded(news))
            sys.stdout.buffer.flush()
        except OSError:
            os._exit(1)

    job = child.Job.of(line)
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # a lower limit holds already
            resource.setrlimit(resource.RLIMIT_DATA, (job.memory, job.memory))
    tell(work.carry_out(job, tell))
    os._exit(0)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    main()
