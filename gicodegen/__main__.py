"""The `gicodegen` program."""

import gc
import sys


def run() -> None:
    # Looking for garbage among the imported libraries, on the way in and out, would take a tenth of a second.
    gc.set_threshold(200_000)
    try:
        from gicodegen.cli import main
    except KeyboardInterrupt:
        sys.exit(130)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
