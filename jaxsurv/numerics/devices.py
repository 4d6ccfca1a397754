"""Where the work runs: JAX's devices, and the cores that this process may use."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from jaxsurv.errors import DataError

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def devices() -> list[Any]:
    """That of `jax.default_device`, if one is set, or else all the local ones."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def accelerated() -> bool:
    """Whether to lay work out for an accelerator: in few and large calls."""
    forced = os.environ.get("JAXSURV_LAYOUT")
    if forced and forced not in ("accelerator", "processor"):
        raise DataError(f"JAXSURV_LAYOUT must be accelerator or processor, not {forced!r}.")
    return forced == "accelerator" if forced else devices()[0].platform != "cpu"


def one_processor() -> bool:
    """Whether JAX has no more to offer than NumPy has."""
    return len(devices()) == 1 and not accelerated()


def cores() -> int:
    """Those that the process is pinned to, within its CPU quota and any Dask worker's threads."""
    pinned = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [pinned or 1, *_quotas(_CGROUPS, _MEMBERSHIP)]
    if (distributed := sys.modules.get("distributed")) is not None:
        with contextlib.suppress(ValueError):  # outside a task
            limits.append(distributed.get_worker().state.nthreads)
    return min(limits)


@functools.cache
def _quotas(root: Path, membership: Path) -> list[int]:
    """In whole cores, of every control group that the process is within, in either version."""
    found = []
    for folder in _groups(root, membership):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                words = " ".join((folder / name).read_text() for name in files).split()
                quota, period = map(int, words)
                found += [math.ceil(quota / period)] * (quota > 0)
    return found


def _groups(root: Path, membership: Path) -> Iterator[Path]:
    with contextlib.suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(place.lstrip("/"))
                yield from (root / controllers / each for each in (own, *own.parents))
