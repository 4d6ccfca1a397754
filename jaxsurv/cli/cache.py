"""JAX's persistent compilation cache, which only the command line turns on."""

import contextlib
import glob
import os
import re
import stat
from pathlib import Path

_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '([\w.<>-]+)'")


def use_compilation_cache() -> None:
    """Keep compiled kernels between runs. They hold code, and none of the data.

    JAX's own JAX_COMPILATION_CACHE_DIR and JAX_ENABLE_COMPILATION_CACHE take precedence. A kernel
    is run as it is found, so no folder is used that someone else could write to.
    """
    import jax

    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"]:
        return
    try:
        given = settings["jax_compilation_cache_dir"]
        folder = Path(
            given or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsurv"
        )
        if "://" not in (given or ""):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            given = (
                str(folder)
                if _is_private(folder) and (given or os.access(folder, os.W_OK))
                else None
            )
    except (OSError, RuntimeError):
        given = None  # nowhere to write: compile each time
    jax.config.update("jax_compilation_cache_dir", given)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def dealt_with(warning: str) -> bool:
    """Whether a warning is only of the cache. JAX never replaces a damaged entry, so this does."""
    import jax

    if (damaged := _DAMAGED.match(warning)) and (
        folder := jax.config.values["jax_compilation_cache_dir"]
    ):
        for entry in Path(folder).glob(f"{glob.escape(damaged[1])}-*"):
            with contextlib.suppress(OSError):
                entry.unlink()
    return "persistent compilation cache" in warning


def _is_private(folder: Path) -> bool:
    """Whether nobody else can write to it, or put another in its place."""
    if not hasattr(os, "getuid"):  # Windows keeps a user's folders private by other means
        return True
    for place in (folder := folder.resolve(), *folder.parents):
        found = place.stat()
        guarded = place != folder and found.st_mode & stat.S_ISVTX  # as the temporary folder is
        # Many systems give each user a group of the same number, with nobody else in it.
        others = stat.S_IWOTH | stat.S_IWGRP * (place == folder or found.st_gid != found.st_uid)
        if found.st_uid not in (0, os.getuid()) or (found.st_mode & others and not guarded):
            return False
    return True
