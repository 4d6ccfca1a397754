"""The checks of `risk_regression`, in plain words. One warns only where the answer is at stake."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.numerics.arrays import Floats
from jaxsurv.pseudovalues.checks.follow_up import SIGNIFICANT, Dependence
from jaxsurv.pseudovalues.checks.lack_of_fit import ASTRAY, Distance
from jaxsurv.pseudovalues.risk.markov import CONVINCING, Clocks
from jaxsurv.results.inference import chi_square_tail

# The answer is at stake if another model that fits as well moves it by this many standard errors.
_AT_STAKE = 1.0
# Under this p-value, a check does not say that it sees no sign.
_SUGGESTIVE = 0.05
# At the start, fewer at risk than this leave the hazards to extrapolation.
_FEW = 10
_CLOCKS = {"origin": "time since the origin", "onset": "time since the onset"}


class Finding(NamedTuple):
    """A row of `.checks`."""

    check: str
    finding: str
    warning: bool = False
    p_value: float = np.nan
    shift: float = np.nan  # in standard errors


NO_FOLLOW_UP = Finding(
    "curve", "Follow-up does not determine a nonparametric curve then, so none checks the fit."
)


class Answer(NamedTuple):
    """A regression's coefficients."""

    names: Sequence[str]
    params: Floats
    se: Floats

    def shift(self, changes: Floats) -> tuple[float, str]:
        """The largest of these changes of them, in standard errors, and its term."""
        sizes = np.abs(changes) / np.maximum(self.se, 1e-300)
        return float(sizes.max()), self.names[int(sizes.argmax())]

    def listed(self, changes: Floats | float = 0.0) -> str:
        """Them, after any changes."""
        pairs = zip(self.names, self.params + changes, strict=True)
        return ", ".join(f"{name} {value:.3g}" for name, value in pairs)


class Move(NamedTuple):
    """Of the coefficients, from one model to another."""

    changes: Floats
    variances: Floats  # of those


def as_frame(findings: Sequence[Finding]) -> pd.DataFrame:
    """With a row for each."""
    return pd.DataFrame(findings, columns=Finding._fields).set_index("check")


def of_follow_up(found: Dependence, effects: Floats) -> Finding:
    """`effects` are the coefficients of the covariates, in standard errors."""
    p = _p(found.p_value)
    if not found.columns:
        what = "dropout depends" if found.name == "dropout" else "the gaps between visits depend"
        text = f"{_sign(found.p_value).capitalize()} that {what} on the covariates ({p})."
        if found.p_value < SIGNIFICANT:
            text = f"{found.subject} on the covariates ({p}), but too slightly to matter."
        return Finding(found.name, text, False, found.p_value)
    text, warning = f"{found.subject} on {found.columns} ({p})", False
    if not found.ignored:
        text += ", and the hazards allow for that."
    elif warning := bool(found.matters(effects)):
        text += (
            f". The hazards leave out {found.ignored}, which may bias the answer; adjust for it."
        )
    else:
        text += f". The hazards leave out {found.ignored}, but that should hardly move the answer."
    return Finding(found.name, text, warning, found.p_value)


def of_clock(
    clocks: Clocks, clock: str, answer: Answer, changes: Floats | None, hidden: bool
) -> Finding:
    """`changes` take the answer to that on the other clock, if that was worked out.

    Where onsets are `hidden` and the Markov model is in doubt, it warns even if the two agree: the
    deaths soon after an onset are then extrapolated, and both clocks may miss them alike.
    """
    p_value = clocks.p_value
    evidence = clocks.evidence
    other = "onset" if clock == "origin" else "origin"
    about = f"death depends on how long the illness has been known ({_p(p_value)})."
    if np.isnan(p_value):
        text = "The Markov model cannot be tested: few die after illness, or all are found at once."
    elif clocks.fails:
        text = f"The Markov model fails: {about}"
    else:
        text = f"There is {_sign(p_value)} that {about}"
    if not np.isnan(evidence):
        better = _CLOCKS["onset" if evidence > 0 else "origin"]
        verdict = (
            f"The {better} fits better"
            if abs(evidence) > CONVINCING
            else "The two clocks fit alike"
        )
        verdict += f" in a sample of {clocks.sample:,}" if clocks.sample else ""
        text += f" {verdict} (log Bayes factor {abs(evidence):.1f})."
    if changes is None and clocks.fails and clock == "origin":
        text += (
            " No model on the time since the onset could be fitted, so the answer may be biased."
        )
        return Finding("markov", text, True, p_value)
    if changes is None:
        return Finding("markov", _passed(text, clocks, clock), False, p_value)
    shift, term = answer.shift(changes)
    doubtful = hidden and (clock == "onset" or clocks.fails)
    if not (shift > _AT_STAKE or doubtful):
        text = f"{_passed(text, clocks, clock)} On the {_CLOCKS[other]}, {_moves(shift, term)}."
        return Finding("markov", text, False, p_value, shift)
    reasons = [f"The answer depends on the clock, by {shift:.1f} standard errors."] * (
        shift > _AT_STAKE
    )
    reasons += [
        "Visits say little of the deaths soon after an onset, so on either clock the answer may "
        "be further off than its standard errors say."
    ] * hidden
    both = (
        f"On the {_CLOCKS[clock]}, as shown, it is {answer.listed()}; on the {_CLOCKS[other]}, "
        f"{answer.listed(changes)}."
    )
    return Finding("markov", " ".join([*reasons, text, both]), True, p_value, shift)


def _passed(text: str, clocks: Clocks, clock: str) -> str:
    """The verdict goes in front only if nothing speaks against it."""
    if clock == "origin" and clocks.p_value >= _SUGGESTIVE and not clocks.evidence > CONVINCING:
        return text.replace("There is", "The Markov model passes:", 1)
    return text


def of_history(p_value: float) -> Finding:
    """The test of the Markov property of a graph."""
    if np.isnan(p_value):
        return Finding("markov", "Too few are seen again after a move to test the Markov model.")
    about = f"the hazards depend on whether a subject has just moved ({_p(p_value)})"
    if p_value >= SIGNIFICANT:
        opening = "The Markov model passes:" if p_value >= _SUGGESTIVE else "There is"
        return Finding("markov", f"{opening} {_sign(p_value)} that {about}.", False, p_value)
    text = (
        f"The Markov model fails: {about}. States may be misread, or subjects may differ in ways "
        "that the covariates miss, so the answer may be further off than its errors say."
    )
    return Finding("markov", text, True, p_value)


def of_curve(gap: Distance | None) -> Finding:
    """The fit against a nonparametric curve."""
    if gap is None:
        return Finding("curve", "There is no nonparametric curve to compare the fit with.")
    astray = bool(gap.distance > ASTRAY)
    if not (astray or gap.determined):
        text = f"The fit gives {gap}. The curve is undetermined there, so it cannot check the fit."
        return Finding("curve", text)
    text = f"The fit gives {gap}: {_errors(gap.distance)} apart."
    text += " It may be too stiff there, or the times may be rounded." * astray
    return Finding("curve", text, astray, shift=gap.distance)


def of_richer_model(answer: Answer, move: Move, description: str) -> Finding:
    """`move` takes the answer to that of the model in the `description`.

    A richer model is noisier, so a small move must also be beyond chance (Hausman's test).
    """
    shift, term = answer.shift(move.changes)
    text = f"With {description}, {_moves(shift, term)}"
    large = np.abs(move.changes) > _AT_STAKE * answer.se
    if not large.any():
        return Finding("richer model", text + ".", shift=shift)
    largest = (move.changes[large] ** 2 / np.maximum(move.variances[large], 1e-300)).max()
    p_value = min(len(large) * chi_square_tail(largest, 1), 1)
    if at_stake := bool(p_value < 0.05 or shift > 2 * _AT_STAKE):
        other = answer.listed(move.changes)
        text += f". The answer rests on the form of the model: it would be {other}."
    else:
        text += f", which chance may explain ({_p(p_value)})."
    return Finding("richer model", text, at_stake, p_value, shift)


def of_entry(entries: Floats, counts: Floats, start: float, horizon: float) -> Finding:
    """Whether enough subjects had entered soon after the start."""
    soon = start + (horizon - start) / 10
    entered = counts @ (entries <= soon)
    text = f"Subjects enter at differing times, {entered:.0f} of them by time {soon:.4g}"
    if entered >= _FEW:
        return Finding("entry", text + ", and the hazards allow for that.")
    return Finding("entry", text + ", so the early risk is extrapolated; give a later start.", True)


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def _sign(p_value: float) -> str:
    return "no clear sign" if p_value >= _SUGGESTIVE else "only a weak sign"


def _errors(size: float) -> str:
    return f"{size:.1f} standard errors" if size >= 0.1 else "under 0.1 standard errors"


def _moves(shift: float, term: str) -> str:
    return f"{term} moves most, by {_errors(shift)}"
