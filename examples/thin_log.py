"""Hide most of a pendulum's recording, to test how well the rest is recovered. See docs/tutorial.md.

Usage: python examples/thin_log.py RECORDING.csv LOG.csv
"""

import sys

import polars as pl


def thin(recording: pl.DataFrame) -> pl.DataFrame:
    """From the time (the first column) and `theta` at 1 kHz, to 10 s at 100 Hz with `theta` kept at 4 Hz."""
    kept = pl.int_range(pl.len()) % 25 == 0
    return recording[:10_000:10].select(
        t=pl.first(), theta=pl.when(kept).then("theta"), hidden=pl.when(~kept).then("theta")
    )


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    thin(pl.read_csv(sys.argv[1])).write_csv(sys.argv[2])
