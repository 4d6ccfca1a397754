"""An `Objective` that NumPy evaluates, with nothing to compile."""

from typing import Any

import numpy as np

from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.maximise.newton import Evaluation
from jaxsurv.numerics.objective import Objective, Rowwise

# The scores in one call of NumPy.
_CACHED = 600_000


class HostObjective(Objective):
    """Its `derivatives` take a batch of parameters and of weights; of one, if its width is 1."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._looped = False
        # glibc maps each large temporary afresh, which doubles the time of a pass, until it has
        # once freed a larger one.
        np.empty(30_000_000, np.uint8)

    def _homes(self) -> list[Any]:
        return [None]

    def _put(self, arrays: Any, device: int) -> Any:
        return arrays

    def _chunks(self, batch: int, size: int) -> list[slice]:
        width = max(_CACHED // (size * self.layout.size), 1) if self.width > 1 else 1
        # Few blocks leave the cores to share the batch, in parts that do not depend on them.
        width = min(width, max(-(-batch // 4), 16))
        return [slice(start, start + width) for start in range(0, batch, width)]

    def _run(
        self,
        params: Floats,
        chunk: slice,
        without: Ints,
        block: int,
        copy: int = 0,
        run: Any = None,
    ) -> tuple[Evaluation, Rowwise]:
        ((common, weights, rows),) = self._placed[block]
        weights = weights[None]
        if without.max() >= 0:
            weights = weights - (np.arange(self.layout.size) == without[:, None])
        with np.errstate(all="ignore"):
            return self.derivatives(params[chunk], weights, common, rows)
