"""All benchmarks of speed and memory, or those named: `python -m benchmarks [NAME ...]`."""

import subprocess
import sys

NAMES = ("peers", "growth", "ward", "queues", "thresholds", "strata", "scale", "startup")

if __name__ == "__main__":
    failed = False
    for name in sys.argv[1:] or NAMES:
        print(f"\n## {name}\n", flush=True)
        failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
    sys.exit(failed)
