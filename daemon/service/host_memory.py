"""Finds out how much memory the daemon may use, from its config and from the system."""

import ctypes
import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path, PurePosixPath

#: The bytes that are kept back for what does not grow with the shops: queues, threads, and the solvers' samples.
RESERVE = 150_000_000
#: However little there is, the shops get this share of it, and this many bytes.
LEAST_SHARE, LEAST_BYTES = 0.4, 20_000_000
#: The share of the computer's memory that counts as the daemon's, where nothing else limits it.
HOST_SHARE = 0.75
_M_ARENA_MAX = -8
_CGROUPS = Path("/sys/fs/cgroup")


class HostMemory:
    """The daemon's size without its shops, and the caps on its growth."""

    def __init__(self) -> None:
        """Takes the process's present size as that of an idle daemon."""
        self._idle = _process_sizes()
        self._resident_cap = min(cgroup_limit(), HOST_SHARE * _physical_memory())

    def for_shops(self, configured: int | None) -> float:
        """Returns the bytes that the shops may fill. The process's own limits are read anew, as they can be changed."""
        room = [(configured or self._resident_cap) - self._idle["VmRSS"]]
        if sys.platform == "linux":
            import resource

            for kind, measure in ((resource.RLIMIT_DATA, "VmData"), (resource.RLIMIT_AS, "VmSize")):
                if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                    room.append(cap - self._idle[measure])
        return max(min(room) - RESERVE, LEAST_SHARE * min(room), LEAST_BYTES)


def share_one_heap() -> None:
    """Has glibc keep one heap for all threads. Otherwise what one thread has freed is of no use to another."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def cgroup_limit(membership: Path = Path("/proc/self/cgroup"), root: Path = _CGROUPS) -> float:
    """Returns the lowest limit of the process's control group and its parents, as Docker and systemd set them."""
    limits = [math.inf]
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                path = PurePosixPath(group.lstrip("/"))
                top, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
                for folder in (path, *path.parents):
                    with suppress(OSError, ValueError):  # no such file, or "max"
                        limits.append(int((top / folder / name).read_text()))
    return min(limits)


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows
        return math.inf


def _process_sizes() -> dict[str, int]:
    """Where the system does not say, a daemon is taken to have the size that it has on Linux."""
    sizes = dict.fromkeys(("VmRSS", "VmData", "VmSize"), 300_000_000)
    with suppress(OSError):
        found = re.findall(r"(Vm\w+):\s+(\d+) kB", Path("/proc/self/status").read_text())
        sizes |= {name: 1024 * int(kilobytes) for name, kilobytes in found}
    return sizes
