import numpy as np
import pytest

from jaxsurv.studies.designs import johansen_data


def test_the_design_has_the_papers_true_values():
    """Those seen exactly show the risk by time 3: 0.1236 overall, and 0.0673 more if exposed."""
    data = johansen_data(1_000_000, 0)
    by_three = (data["left"] == data["right"]) & (data["right"] <= 3)
    risks = by_three.groupby(data["exposed"]).mean().to_numpy() / 0.2
    assert [risks.mean(), np.diff(risks)[0]] == pytest.approx([0.1236, 0.0673], abs=0.003)
    assert data["ill"].mean() == pytest.approx(0.11, abs=0.01)
