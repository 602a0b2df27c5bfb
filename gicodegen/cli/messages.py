"""Everything but results goes to standard error, as plain text."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from gicodegen.errors import AUDITED, GicodegenError, GicodegenWarning

Fault = TypeVar("Fault", GicodegenError, GicodegenWarning)

FAILED = 1
# As a shell reports a process that SIGINT or SIGPIPE ended.
INTERRUPTED, PIPE_CLOSED = 130, 141


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def led_by(words: str, fault: Fault) -> Fault:
    """The same error or warning, with these words before its message."""
    fault.args = (f"{words}{fault}",)
    return fault


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show each warning once, on one line. A fault of the user's becomes a message and an exit status."""
    shown: set[str | None] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        line = " ".join(str(message).splitlines())
        # Each live series audits itself, and so does the summary. One finding of a kind is enough.
        topic = message.kind if isinstance(message, GicodegenWarning) and message.kind in AUDITED else line
        if topic not in shown:
            shown.add(topic)
            say(f"warning: {line}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", GicodegenWarning)
        warnings.showwarning = show
        try:
            yield
        except KeyboardInterrupt:
            raise SystemExit(INTERRUPTED) from None
        except BrokenPipeError:
            _abandon_standard_output()
            raise SystemExit(PIPE_CLOSED) from None
        except (GicodegenError, OSError, MemoryError) as error:
            if isinstance(error, OSError):
                _abandon_standard_output()
            say(f"error: {_describe(error)}")
            raise SystemExit(FAILED) from None


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory for this. Ask for fewer rows, or split the data."
    return str(error)


def _abandon_standard_output() -> None:
    """If what is buffered cannot be written, Python would try again on leaving, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
