"""A sweep's frame, and its summary."""

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Floats

_COLUMNS = "replication method term estimate se lower upper truth failure note"
_MEASURES = ("bias", "median_bias", "empirical_se", "model_se", "rmse", "coverage")
_COUNTS = ("replications", "failed", "valid", "mean_estimate")
# The names that a setting cannot have.
RESERVED = (*_COLUMNS.split(), *_COUNTS, *_MEASURES, *(f"{name}_mcse" for name in _MEASURES))


class Sweep(pd.DataFrame):
    """A row for each setting, `replication`, `method` and `term`.

    It has `estimate`, `se`, `lower`, `upper` and `truth`; the reason for any `failure`, and any
    warnings as a `note`, both of which are otherwise empty. The settings come first.
    """

    @property
    def _constructor(self) -> type:
        return Sweep

    def summary(self) -> pd.DataFrame:
        """A row for each setting, method and term, over the replications that did not fail.

        `replications` counts them all, `failed` the others, and `valid` is the usable share.
        `bias`, `median_bias`, `empirical_se`, `model_se` (the root mean square of `se`), `rmse` and
        `coverage` (per cent) are each followed by their Monte Carlo error, as `bias_mcse`.
        """
        frame = pd.DataFrame(self)
        keys = summary_keys(frame)
        if frame.duplicated([*keys, "replication"]).any():
            raise DataError(
                f"Some rows have the same {', '.join(map(str, keys))} and replication. Put every "
                "column that tells settings apart before `replication`, or renumber that."
            )
        groups = frame.groupby(keys, sort=False, dropna=False, observed=True)
        labels = frame.loc[(groups.cumcount() == 0).to_numpy(), keys].reset_index(drop=True)
        number = groups.ngroup().to_numpy()
        order = np.argsort(number, kind="stable")
        columns = [frame[name].to_numpy(float) for name in ("estimate", "se", "lower", "upper")]
        truth, usable = (
            frame["truth"].to_numpy(float),
            (frame["failure"].fillna("") == "").to_numpy(),
        )
        rows = []
        for group in np.split(order, np.flatnonzero(np.diff(number[order])) + 1)[: len(labels)]:
            good = group[usable[group]]
            counts = len(group), len(group) - len(good), len(good) / len(group)
            row = dict(zip(_COUNTS, counts, strict=False)) | {"truth": truth[group[0]]}
            rows.append(row | _measures(truth[good], *(column[good] for column in columns)))
        return pd.concat([labels, pd.DataFrame(rows)], axis=1)


def summary_keys(frame: pd.DataFrame) -> list[str]:
    """The columns that tell a summary's rows apart: the settings, the method and the term."""
    return [*frame.columns[: frame.columns.get_loc("replication")], "method", "term"]


def _measures(
    truth: Floats, estimate: Floats, se: Floats, lower: Floats, upper: Floats
) -> dict[str, float]:
    n, errors = np.float64(len(estimate)), estimate - truth

    def mean(values: Floats) -> tuple[float, float]:
        centre = values.sum() / n
        return centre, np.sqrt(((values - centre) ** 2).sum() / (n - 1) / n)

    def root(square: float, error: float) -> tuple[float, float]:
        return np.sqrt(square), error / (2 * np.sqrt(square)) if error else 0.0

    with np.errstate(all="ignore"):
        centre = mean(estimate)[0]
        covered = np.where(
            np.isnan(errors + np.sign(lower)), np.nan, (lower <= truth) & (truth <= upper)
        )
        share = covered.sum() / n
        found = (
            mean(errors),
            _median(errors),
            # Unlike sd / sqrt(2 (n - 1)), this error does not take the estimates to be normal.
            root(*mean((estimate - centre) ** 2 * n / (n - 1))),
            root(*mean(se**2)),
            root(*mean(errors**2)),
            (100 * share, 100 * np.sqrt(share * (1 - share) / n)),
        )
    pairs = zip(_MEASURES, found, strict=True)
    return {"mean_estimate": centre} | {
        k: v for m, x in pairs for k, v in [(m, x[0]), (f"{m}_mcse", x[1])]
    }


def _median(values: Floats) -> tuple[float, float]:
    """Its error is a quarter of the span of the ranks within two standard errors of the middle."""
    if len(values) < 4:
        return float(np.median(values)) if len(values) else np.nan, np.nan
    low, middle, high = np.quantile(values, 0.5 + np.array([-1, 0, 1]) / np.sqrt(len(values)))
    return middle, (high - low) / 4
