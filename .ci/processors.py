"""Run the kernel's tests on code for older processors: with AVX2 but no AVX-512, and with no FMA either.

`processors.py [NAME...]` takes LLVM's names. Each costs one compile, and this machine must be able to run it.
These builds check no bounds, so the kernel's tests also see the code as users get it.
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

PROCESSORS = ("haswell", "x86-64")


def main(processors: list[str]) -> int:
    if not processors and platform.machine().lower() not in ("x86_64", "amd64"):
        print("This is no x86 machine: skipped.")
        return 0
    failed = []
    for processor in processors or PROCESSORS:
        print(f"The kernel for {processor}", flush=True)
        done = subprocess.run(
            [sys.executable, "-m", "pytest", "-q", "tests/kernel"],
            cwd=Path(__file__).resolve().parents[1],
            env={**os.environ, "HYBRID_PROCESSOR": processor, "HYBRID_CHECK_BOUNDS": "0"},
        )
        if done.returncode:
            failed.append(processor)
    if failed:
        print(f"The kernel's tests fail on {', '.join(failed)}.", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
