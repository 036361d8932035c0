import threading

import lineshaft


class Machine:
    """An SDK device that records what it was asked to do."""

    def __init__(self, site, path, **options):
        self.path, self.calls = path, []
        #: `hold` runs until this is set.
        self.release = threading.Event()
        self.device = device = site.device(path, **options)

        @device.operation
        def do(what: str | int = "") -> str | int:
            self.calls.append(what)
            return what

        @device.operation
        def hold(what: str = "hold") -> str:
            self.calls.append(what)
            self.release.wait(120)
            return what

        @device.operation
        def refuse() -> None:
            self.calls.append("refuse")
            raise RuntimeError("jammed")

        @device.operation
        def doubt() -> None:
            self.calls.append("doubt")
            raise lineshaft.OutcomeUnknownError("the encoder is silent")

        @device.operation(interrupts=True, idempotent=True)
        def stop() -> None:
            self.calls.append("stop")

        self.start, self.stop = device.start, device.stop
        device.start()
