"""What this machine offers: cores and memory."""

import os
import resource
import sys
from pathlib import Path


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def usable_cores() -> set[object]:
    """A name for each core that this process may use. Hyperthreads of one core share theirs."""
    if not hasattr(os, "sched_getaffinity"):
        return set(range(os.cpu_count() or 1))
    root = Path("/sys/devices/system/cpu")
    cpus = os.sched_getaffinity(0)
    return {_read(root / f"cpu{n}/topology/thread_siblings_list") or n for n in cpus}


def memory_limit() -> int:
    """Bytes of memory on this node, or the limit of this job's control group if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            text = _read(Path("/sys/fs/cgroup", controllers, *folder.parts[1:], name))
            limits += [int(text)] if text.isdigit() else []
    return min(limits)


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
