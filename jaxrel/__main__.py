"""The process of the `jaxrel` command."""

import atexit
import gc
import sys


def main() -> None:
    """Imports and traces make many lasting objects. Searching them for cycles would take a fifth of a short command."""
    gc.disable()
    try:
        from jaxrel.app import _cli
    except KeyboardInterrupt:
        sys.exit(130)

    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    atexit.register(gc.freeze)
    _cli.main()


if __name__ == "__main__":
    main()
