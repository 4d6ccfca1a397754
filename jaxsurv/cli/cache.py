"""JAX's persistent compilation cache, which only the command line turns on."""

import os
from pathlib import Path


def use_compilation_cache() -> None:
    """Keep compiled kernels between runs. They hold code, and none of the data.

    JAX's own JAX_COMPILATION_CACHE_DIR and JAX_ENABLE_COMPILATION_CACHE take precedence.
    """
    import jax

    settings = jax.config.values
    if not settings["jax_compilation_cache_dir"] and settings["jax_enable_compilation_cache"]:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsurv"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # nowhere to write: compile each time
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
