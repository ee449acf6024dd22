"""Finds out how much memory the daemon may use, from its config and from the system."""

import ctypes
import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path, PurePosixPath

#: This many bytes are kept back for what does not grow with the shops: queues, threads, and the solvers' samples.
RESERVE = 150_000_000
#: However little memory is free, the shops get at least this share of it, and at least this many bytes.
MIN_SHOP_SHARE = 0.4
MIN_SHOP_BYTES = 20_000_000
#: This share of the computer's memory counts as the daemon's, where nothing else limits it.
HOST_SHARE = 0.75
#: Where the system does not say, an idle daemon is taken to have this many bytes, as it has on Linux.
_USUAL_IDLE_BYTES = 300_000_000
#: The parameter of glibc's `mallopt` that limits the number of heaps.
_M_ARENA_MAX = -8
_CGROUPS = Path("/sys/fs/cgroup")


class HostMemory:
    """Knows the daemon's size without its shops, and the limits on its growth."""

    def __init__(self) -> None:
        """Takes the process's present size as that of an idle daemon."""
        self._idle_sizes = _process_sizes()
        self._resident_limit = min(cgroup_limit(), HOST_SHARE * _physical_memory())

    def for_shops(self, configured: int | None) -> float:
        """Returns the bytes that the shops may fill.

        `configured` is the config's limit for the whole daemon, which takes the place of the host's and the control
        group's. The process's resource limits apply either way. They are read anew, as they can be changed.
        """
        free = (configured or self._resident_limit) - self._idle_sizes["VmRSS"]
        if sys.platform == "linux":
            import resource

            for kind, measure in ((resource.RLIMIT_DATA, "VmData"), (resource.RLIMIT_AS, "VmSize")):
                soft_limit, _ = resource.getrlimit(kind)
                if soft_limit != resource.RLIM_INFINITY:
                    free = min(free, soft_limit - self._idle_sizes[measure])
        return max(free - RESERVE, MIN_SHOP_SHARE * free, MIN_SHOP_BYTES)


def share_one_heap() -> None:
    """Makes glibc keep one heap for all threads. Otherwise what one thread has freed is of no use to another."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def cgroup_limit(membership: Path = Path("/proc/self/cgroup"), root: Path = _CGROUPS) -> float:
    """Returns the lowest memory limit of the process's control group and its parents, as Docker and systemd set them.

    The limit is in bytes, and infinite if there is none. `membership` is the file that lists the process's groups, and
    `root` is where the groups are mounted.
    """
    limit = math.inf
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:  # cgroup v2
                mount = root
                file_name = "memory.max"
            elif "memory" in controllers.split(","):  # cgroup v1
                mount = root / "memory"
                file_name = "memory.limit_in_bytes"
            else:
                continue
            path = PurePosixPath(group.lstrip("/"))
            for folder in (path, *path.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    limit = min(limit, int((mount / folder / file_name).read_text()))
    return limit


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows
        return math.inf


def _process_sizes() -> dict[str, int]:
    """Returns the process's sizes in bytes, by their names in /proc/self/status."""
    sizes = dict.fromkeys(("VmRSS", "VmData", "VmSize"), _USUAL_IDLE_BYTES)
    with suppress(OSError):
        found = re.findall(r"(Vm\w+):\s+(\d+) kB", Path("/proc/self/status").read_text())
        sizes |= {name: 1024 * int(kilobytes) for name, kilobytes in found}
    return sizes
