"""Ending cleanly on Ctrl-C, and on the SIGTERM that a scheduler sends before it takes a machine away."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Stopped(KeyboardInterrupt):
    """A signal asked the process to end."""

    def __init__(self, number: int) -> None:
        super().__init__(f"Stopped by {signal.Signals(number).name}")
        self.number = number


@contextmanager
def stoppable(advice: str = "Finished chunks are kept: add --resume to go on.") -> Iterator[None]:
    """Let a signal unwind the run, then exit with 128 plus its number. A second signal ends the process at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    handlers = {number: handler for number, handler in handlers.items() if handler not in (signal.SIG_IGN, None)}
    usual_hook = sys.unraisablehook

    def stop(number: int, _: Any) -> None:
        signal.signal(number, signal.SIG_DFL)
        raise Stopped(number)

    def repeat(lost: Any) -> None:
        # Python drops what is raised inside a callback of the garbage collector, and JAX installs one.
        if isinstance(lost.exc_value, Stopped):
            signal.signal(lost.exc_value.number, stop)
            threading.Timer(0.05, signal.raise_signal, [lost.exc_value.number]).start()
        else:
            usual_hook(lost)

    sys.unraisablehook = repeat
    for number in handlers:
        signal.signal(number, stop)
    try:
        yield
    except Stopped as stopped:
        print(f"{stopped}. {advice}".rstrip(), file=sys.stderr)
        sys.exit(128 + stopped.number)
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in handlers.items():
            signal.signal(number, handler)
