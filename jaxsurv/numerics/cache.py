"""JAX's persistent compilation cache, which the command line and `keep_kernels` turn on."""

import contextlib
import glob
import os
import re
import stat
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxsurv.errors import DataError
from jaxsurv.remarks import warn

_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '([\w.<>-]+)'")


def keep_kernels(folder: str | os.PathLike[str] | None = None) -> str | None:
    """Keep compiled kernels between runs, so that a script or a notebook starts sooner.

    It sets JAX's persistent cache for the whole process.
    jaxsurv's kernels hold code, and none of the data; JAX does keep the arrays that a compiled
    function of your own closes over. Kernels are run as they are found, so no folder is used that
    someone else could write to.

    Args:
        folder: by default that of JAX_COMPILATION_CACHE_DIR, or else `jaxsurv` in the user's cache.

    Returns:
        The folder. None, with a warning, if it cannot be used; or if JAX's cache is turned off.
    """
    import jax  # the command line's help does not wait for it
    from jax.experimental.compilation_cache import compilation_cache

    if folder is not None and not isinstance(folder, str | os.PathLike):
        raise DataError(f"folder must be a path; got {folder!r}.")
    used = use_compilation_cache(None if folder is None else os.path.expanduser(folder))
    if used is None and jax.config.values["jax_enable_compilation_cache"]:
        warn(
            ["Kernels are not kept: give a folder that you can write to, and that nobody else can."]
        )
    compilation_cache.reset_cache()  # JAX looks for its cache only once
    if used is not None and not isinstance(warnings.showwarning, _Healing):
        warnings.showwarning = _Healing(warnings.showwarning)  # type: ignore[assignment]
    return used


class _Healing(NamedTuple):
    """Shows every warning but JAX's of a damaged entry, which it deletes."""

    show: Callable[..., None]

    def __call__(self, message: Any, *rest: Any, **options: Any) -> None:
        if not (_DAMAGED.match(str(message)) and dealt_with(str(message))):
            self.show(message, *rest, **options)


def use_compilation_cache(given: str | None = None) -> str | None:
    """Turn it on in a private folder, and give that; or else leave it off, in silence."""
    import jax

    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"]:
        return None
    try:
        given = given or settings["jax_compilation_cache_dir"]
        folder = Path(
            given or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsurv"
        )
        if "://" not in (given or ""):
            folder = folder.resolve()  # JAX would look for it anew from each working directory
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            usable = _is_private(folder) and (given or os.access(folder, os.W_OK))
            given = str(folder) if usable else None
    except (OSError, RuntimeError):
        given = None  # nowhere to write: compile each time
    jax.config.update("jax_compilation_cache_dir", given)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return given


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
