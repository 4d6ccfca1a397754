"""The result of `risk_regression`."""

import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.pseudovalues.gee_result import Regression
from jaxsurv.pseudovalues.risk.findings import Finding, as_frame
from jaxsurv.pseudovalues.values import PseudoValues
from jaxsurv.results.document import VERSIONED, Stored, store_value


class RiskRegression(Regression):
    """A regression on pseudo-values, with the model beneath it and the checks of both."""

    def __init__(
        self,
        parts: Sequence[Any],
        model: Any,
        values: PseudoValues | None,
        choices: Sequence[str],
        findings: Sequence[Finding],
    ) -> None:
        """`parts` are those of a `Regression`, and `choices` say what the hazards were given."""
        super().__init__(*parts)
        self._model, self._values = model, values
        self._choices, self._findings = tuple(choices), tuple(findings)

    @property
    def model(self) -> Any:
        """The hazards that were chosen, as `fit` gives them."""
        return self._model

    @property
    def values(self) -> PseudoValues:
        """Their pseudo-values, as `pseudo` gives them."""
        if self._values is None:
            raise DataError("Pseudo-values are of subjects, which a saved model does not hold.")
        return self._values

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values, by the fit or by the regression."""
        return self._model.dropped + self._setting.dropped

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each check: its `finding` in words, whether that is a `warning`, any `p_value`,
        and any `shift` of the answer, or distance from a curve, in standard errors."""
        return as_frame(self._findings)

    def _heading(self) -> list[str]:
        return [*self._model._heading(), *self._choices, *super()._heading()]

    def _footing(self) -> list[str]:
        lines = ["Checks"]
        for each in self._findings:
            text = "WARNING: " * each.warning + each.finding
            lines += textwrap.wrap(text, 100, initial_indent="- ", subsequent_indent="  ")
        return lines

    def _document(self) -> Stored:
        return super()._document() | {
            "kind": "risk_regression",
            VERSIONED: 2,
            "choices": list(self._choices),
            "checks": [store_value([*each]) for each in self._findings],
            "hazards": self._model._document(),
        }
