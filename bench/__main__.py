"""Run the benchmarks, one after another, and print their tables as Markdown."""

import argparse
import importlib
import os
import platform

SECTIONS = (
    *("risk", "engine", "exact", "hessian", "command", "start", "scale", "cliffs", "panel"),
    *("regression", "parametric", "imputation", "nonparametric", "reading", "sweep", "studies"),
    *("coverage", "panel_coverage", "accuracy", "robustness", "binned", "profile"),
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m bench", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    chosen = parser.parse_args().sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}")
    # The measured processes each need the accelerator's memory; this one must not reserve it.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    import jax

    print(
        f"Python {platform.python_version()}, jax {jax.__version__}, {os.cpu_count()} cores, "
        f"devices {[device.device_kind for device in jax.local_devices()]}"
    )
    for name in chosen:
        module = importlib.import_module(f"bench.{name}")
        print(f"\n## {name}: {module.__doc__}\n", flush=True)
        module.run()


if __name__ == "__main__":
    main()
