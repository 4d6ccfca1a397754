"""Design matrices whose coefficients cannot all be estimated."""

import numpy as np

from jaxsurv.data.terms.transforms import MOST_TERMS
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats


def refuse_width(count: float, text: str, cause: str = "") -> None:
    """Raise if a formula makes too many columns."""
    if count > MOST_TERMS:
        raise DataError(
            f"Formula {text!r} makes {count:,.0f} or more columns{cause}, over the limit of "
            f"{MOST_TERMS:,}. Merge levels, or use fewer terms."
        )


def constant_error(what: str, dropped: int) -> DataError:
    """For a column or a term, which may be so only since some rows were `dropped`."""
    where = f" once the {dropped} rows with missing values are dropped" * (dropped > 0)
    return DataError(
        f"{what} is constant{where}, so it is collinear with the intercept; leave it out of the "
        f"formula{', or fill in the values' * bool(where)}."
    )


def refuse_collinear(names: tuple[str, ...], matrix: Floats, dropped: int) -> None:
    """Raise unless each of the `matrix` [terms, rows] adds to the others and the intercept."""
    if not names:
        return
    mean = matrix.mean(axis=1)
    centred = matrix - mean[:, None]
    products = centred @ centred.T
    spread = np.sqrt(np.diag(products))
    constant = spread <= 1e-12 * np.hypot(spread, mean * np.sqrt(matrix.shape[1]))
    if constant.any():
        raise constant_error(f"Term {names[constant.argmax()]!r}", dropped)
    values, vectors = np.linalg.eigh(products / spread / spread[:, None])
    if values[0] < 1e-13 * values[-1]:
        involved = np.abs(vectors[:, 0]) > 1e-3 * np.abs(vectors[:, 0]).max()
        listed = ", ".join(repr(name) for name, used in zip(names, involved, strict=True) if used)
        raise DataError(f"Terms {listed} are collinear; leave one of them out of the formula.")
