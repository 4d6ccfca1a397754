"""Data sets that ship with jaxsurv. CREDITS.md gives their sources and terms."""

import re
from importlib import resources

import pandas as pd

from jaxsurv.arguments import choose

__all__ = ["load"]


def load(name: str) -> pd.DataFrame:
    """A data set by name. Its source is in `.attrs["credit"]`.

    "cav": 622 heart transplant recipients, followed for allograft vasculopathy, which only an
    angiogram shows, and for death. `left`, `right`, `ill`, `time` and `died` are as in
    `IllnessDeath`, in years since the transplant. The covariates are `donor_age`, `female` and
    `ihd` (ischaemic heart disease; 8 values are missing). From Sharples et al. 2003, Papworth
    Hospital, by way of the R package msm.

    "cav_visits": the same patients, with a row for each visit, for `Panel`. `PTNUM` is the patient,
    and `years` the time since the transplant. `state` is 1 for no vasculopathy, 2 for mild, 3 for
    moderate or severe, and 4 for death, whose time is exact. The covariates are `age` at the visit,
    the donor's age `dage`, `sex` (1 for female), the diagnosis `pdiag` (some are missing) and the
    number of acute rejections so far, `cumrej`.

    "bcdeter": 95 breast cancer patients, with cosmetic deterioration in (`lower`, `upper`] months;
    `upper` is empty if it was never seen. `treat` is 1 for radiotherapy alone, and 2 with
    chemotherapy too. From Beadle et al. 1984, by way of the R package KMsurv.

    "marijuana": the age in years at which 191 high school boys first used it, in (`left`, `right`],
    with the number of boys as `weight`. `left` is empty if they could not recall when, and `right`
    if they had not yet. Ages over 18 are written as 19. From Turnbull and Weiss 1978.

    "norway": deaths (`events`) and `censored` among patients under 70 with metastatic colorectal
    cancer, by `period` of diagnosis, in bins [`start`, `stop`) of years since it. Those who left
    within 0.25 years are not included. From the Cancer Registry of Norway, by way of Støvring and
    Kristiansen 2011.
    """
    table = (resources.files(__name__) / "CREDITS.md").read_text("utf-8")
    sources = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", table, re.MULTILINE))
    choose(name, sources, "data set")
    with (resources.files(__name__) / f"{name}.csv").open() as file:
        data = pd.read_csv(file)
    data.attrs["credit"] = sources[name]
    return data
