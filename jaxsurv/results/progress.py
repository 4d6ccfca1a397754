"""Progress bars."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

from jaxsurv.numerics.jackknife import Progress


@contextlib.contextmanager
def progress_bar(show: bool | None) -> Iterator[Progress]:
    """One bar at a time on standard error. Unless asked for, it appears only after a wait."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not (watched if show is None else show)
    with contextlib.ExitStack() as bars:

        def stage(description: str, total: int) -> Callable[[int], object]:
            bars.close()
            bar = tqdm(
                desc=description,
                total=total,
                disable=hidden,
                delay=0 if show else 0.5,
                leave=False,
                unit="",
            )
            return bars.enter_context(bar).update

        yield stage
