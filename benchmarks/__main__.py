"""Run the named benchmarks, or all. Each has a process of its own, and prints Markdown tables."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

ONE_CORE = ("throughput", "answer", "adaptive", "control", "groups", "sensitivity", "thresholds")
TWO_CORES = ("cores", "overheads", "scale", "million", "coverage", "audit")


def main(names: list[str]) -> None:
    if unknown := set(names) - {*ONE_CORE, *TWO_CORES}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(ONE_CORE + TWO_CORES)}.")
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(cpu[1] if cpu else platform.machine(), flush=True)
    cores = sorted(os.sched_getaffinity(0))
    for name in names or ONE_CORE + TWO_CORES:
        os.sched_setaffinity(0, cores[: 1 if name in ONE_CORE else 2])
        print(f"\n## {name}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)


main(sys.argv[1:])
