"""Which release is installed."""

from functools import cache


@cache
def installed_version() -> str:
    from importlib.metadata import version  # It is slow to import, and few calls need it.

    return version("gicodegen")
