"""The share of the processors that Linux's control groups allow this process, as in a container."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def cpu_quota(process: Path = Path("/proc/self")) -> int | None:
    """The tightest quota of the process's group and those above it, rounded up to whole processors."""
    quotas = (_quota(folder) for folder in _folders(process))
    return min((quota for quota in quotas if quota), default=None)


def _folders(process: Path) -> Iterator[Path]:
    groups = {}
    for line in _read(process / "cgroup").splitlines():
        if member := re.fullmatch(r"\d+:([^:]*):(.*)", line):
            controllers, path = member.groups()
            if not controllers:
                groups["cgroup2"] = PurePosixPath(path)
            elif "cpu" in controllers.split(","):
                groups["cgroup"] = PurePosixPath(path)

    for line in _read(process / "mountinfo").splitlines():
        mount = re.fullmatch(r"\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)
        if not mount:
            continue
        root, place, version, options = map(_unescape, mount.groups())
        if version not in groups or (version == "cgroup" and "cpu" not in options.split(",")):
            continue
        # A mount shows only the groups under its root, which in a container is the container's own group.
        if groups[version].is_relative_to(root):
            inner = groups[version].relative_to(root)
            if ".." not in inner.parts:
                yield from (Path(place, group) for group in (inner, *inner.parents))


def _quota(folder: Path) -> int | None:
    """Version 2 writes "max" for no limit, and version 1 writes -1."""
    text = _read(folder / "cpu.max") or f"{_read(folder / 'cpu.cfs_quota_us')} {_read(folder / 'cpu.cfs_period_us')}"
    if limit := re.fullmatch(r"(\d+) ([1-9]\d*)", text):
        return math.ceil(int(limit[1]) / int(limit[2]))
    return None


def _unescape(field: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""
