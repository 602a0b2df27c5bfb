import importlib
import subprocess
import sys

NAMES = (
    "smoothing",
    "large",
    "hand_written",
    "shapes",
    "first_fit",
    "linear",
    "threads",
    "methods",
    "mixtures",
    "attitude",
    "gradient",
    "distributions",
    "online",
    "files",
    "memory",
    "building",
    "machine",
)

chosen = sys.argv[1:] or NAMES
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"no benchmark named {', '.join(sorted(unknown))}. Choose from {', '.join(NAMES)}.")
if len(chosen) == 1:
    module = importlib.import_module(f"benchmarks.{chosen[0]}")
    print(f"\n## {module.__doc__.splitlines()[0]}\n", flush=True)
    module.main()
else:
    # A process each, so that none inherits another's heap or threads.
    sys.exit(max(subprocess.call([sys.executable, "-m", "benchmarks", name]) for name in chosen))
