"""How much of the machine this process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")


def _quota() -> float:
    """In cores, as a container's limit sets it on Linux."""
    found, own = [math.inf], Path()
    with suppress(OSError, IndexError):
        own = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].splitlines()[0])
    places = [[_GROUPS / group / "cpu.max"] for group in (own, *own.parents)]
    for files in [
        *places,
        [_GROUPS / "cpu" / f"cpu.cfs_{name}_us" for name in ("quota", "period")],
    ]:
        with suppress(OSError, ValueError):  # no such file, or "max"
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            found += [quota / period] * (quota > 0)
    return min(found)


def usable_cores() -> int:
    """Those that the process is allowed, which under a scheduler may be few of the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota()))
