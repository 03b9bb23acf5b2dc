"""How a command ends early: on a fault, with a sentence that says whose it is, and cleanly on Ctrl-C or SIGTERM."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import jaxrel
from jaxrel.app._errors import InputError, Stopped
from jaxrel.app._output._terminal import say

BAD_INPUT = 2
INCOMPLETE = 3  # some runs of a grid have failed or are missing
INTERNAL = 70  # EX_SOFTWARE of sysexits.h
INTERRUPTED = 130


@contextmanager
def explained() -> Iterator[None]:
    """Turn any exception into a message and an exit status. JAXREL_TRACEBACK=1 adds the traceback."""
    try:
        yield
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        status, message = verdict(error)
        say(message, err=True)
        sys.exit(status)


def verdict(error: Exception) -> tuple[int, str]:
    """The exit status and the message for an exception, after its traceback if that is asked for."""
    if os.environ.get("JAXREL_TRACEBACK", "0") not in ("", "0"):
        traceback.print_exception(error)
    if isinstance(error, InputError):
        return BAD_INPUT, f"error: {error}"
    cause = f"{type(error).__name__}: {error}"
    if place := _place_in_script(error):
        return BAD_INPUT, f"error: {place}: the script raised {cause}\nSet JAXREL_TRACEBACK=1 to see the calls."
    if place := _place_in_law(error):
        return BAD_INPUT, f"error: {place}: the law raised {cause}\nSet JAXREL_TRACEBACK=1 to see the calls."
    if isinstance(error, OSError) and error.filename is not None:
        return BAD_INPUT, f"error: {error.filename}: {error.strerror}"
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return BAD_INPUT, "error: there is not enough memory for this run; make it smaller, or use a larger machine"
    last = traceback.extract_tb(error.__traceback__)[-1]
    return INTERNAL, (
        f"internal error: {cause} ({os.path.basename(last.filename)}, line {last.lineno})\n"
        f"This is a fault in jaxrel {jaxrel.__version__}, not in your input. Please report it, with what the same "
        "command prints when JAXREL_TRACEBACK=1 is set."
    )


def _place_in_script(error: Exception) -> str | None:
    """The last line of a user's script that the exception passed through."""
    from jaxrel.app._kinds._script import _compute as _script

    frames = [(frame.f_globals.get("__name__"), frame, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and frames[-1][0] == _script.__name__:
        return f"{error.filename}, line {error.lineno}"
    places = [f"{frame.f_code.co_filename}, line {line}" for name, frame, line in frames if name == _script.MODULE]
    return places[-1] if places else None


def _place_in_law(error: Exception) -> str | None:
    from jaxrel.app._kinds._families._own_code import place_of

    return place_of(error)


@contextmanager
def stoppable(advice: str = "Finished chunks are kept: add --resume to go on.") -> Iterator[None]:
    """Let a signal unwind the run, then exit with 128 plus its number. A second signal ends the process at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    handlers = {number: handler for number, handler in handlers.items() if handler not in (signal.SIG_IGN, None)}
    usual_hook = sys.unraisablehook

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        raise Stopped(number)

    def repeat(lost: "sys.UnraisableHookArgs") -> None:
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
