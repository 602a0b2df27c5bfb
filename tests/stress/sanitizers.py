"""Run `odd_sizes` in a process under AddressSanitizer and UBSan. Needs GCC on Linux."""

import os
import subprocess
import sys
from pathlib import Path

FLAGS = "-O1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
PLANTED = {"short": "AddressSanitizer: heap-buffer-overflow", "overflowing": "signed integer overflow"}


def run(*arguments, **options):
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    environment = os.environ | {
        "CC": "gcc",
        "CXX": "g++",
        "CFLAGS": f"{os.environ.get('CFLAGS', '')} {FLAGS}",
    }
    # Python leaves memory to the system at exit.
    environment |= {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, "-u", "-m", "tests.stress.odd_sizes", *arguments]
    return subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], text=True, **options)


def check():
    passed = True
    for fault, report in PLANTED.items():
        done = run(fault, capture_output=True)
        caught = done.returncode != 0 and report in done.stderr
        print(
            f"the planted fault {fault!r}: {'caught' if caught else 'MISSED ' + done.stderr}",
            flush=True,
        )
        passed &= caught
    return run().returncode == 0 and passed
