import argparse
import sys

from tests.stress import long_run, sanitizers

PARTS = {"long-run": long_run.check, "sanitizers": sanitizers.check}

parser = argparse.ArgumentParser(prog="python -m tests.stress")
parser.add_argument("--only", choices=PARTS)
only = parser.parse_args().only
failed = [name for name, check in PARTS.items() if only in (None, name) and not check()]
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
