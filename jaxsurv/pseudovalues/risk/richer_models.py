"""Models richer than a fit, judged from its rows' scores alone.

In a `Smooth` hazard, the score of a new term is that of the level times the term, and the scores of
an effect that varies with time are those of the slopes times the covariate. With the scores' outer
products as the information, that gives each extension's Bayes factor, and one Newton step towards
the model that has them all.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data.formula import Design
from jaxsurv.data.terms.parsing import text_of
from jaxsurv.numerics.arrays import Floats, Ints
from jaxsurv.numerics.penalty import Penalty, Smoothing, positive_part
from jaxsurv.numerics.rows import whitening
from jaxsurv.numerics.threads import parallel_map
from jaxsurv.parametric.maximum_likelihood import MaximumFit
from jaxsurv.pseudovalues.members import Members

_ROWS = 4096
# The most parameters that are added to the first model, and the most that are tried.
MOST_ADDED, _MOST_TRIED = 60, 1200
# Products of terms are tried only in a formula of up to so many columns.
_MOST_COLUMNS = 12
# Bounds on the prior spread of a new term's coefficient, for one standard deviation of it.
_NEW_TERM = (0.02, 0.5)
# The richer model has this share of the fit's own penalties.
_LOOSER = 0.25


class Extension(NamedTuple):
    """One more term in one hazard, or an effect in it that varies with time."""

    hazard: int
    term: str  # as a formula has it
    varies: bool
    size: int  # its number of parameters
    penalties: list[Penalty]


class Candidate(NamedTuple):
    """A term that any hazard might take."""

    term: str
    varies: bool
    columns: Floats  # [columns, distinct rows], white


def candidates(design: Design, matrix: Floats, counts: Floats, nonlinear: bool) -> list[Candidate]:
    """An effect that varies with time for each main term; and if asked, squares and products."""

    def white(columns: Floats) -> Floats | None:
        """None if they are collinear, or nearly so, with each other or with the formula's."""
        centre, whitener = whitening(columns, counts)
        found = whitener @ (columns - centre[:, None])
        own = np.linalg.eigvalsh(found * shares @ found.T - (x := found * shares @ known.T) @ x.T)
        return found.astype(np.float32) if own[0] > 1e-4 else None

    mains = [(_text(term), matrix[k]) for term, k in design.terms() if term.degree == 1]
    shares, known = counts / counts.sum(), matrix[:0]
    found = [(text, True, white(columns)) for text, columns in mains]
    if nonlinear and len(matrix):
        centre, whitener = whitening(matrix, counts)
        known = whitener @ (matrix - centre[:, None])
        for term, k in design.terms():
            covariate = design.covariates.get(str(term))
            if covariate is not None and covariate.kind == "number":
                middle = _round(matrix[k[0]] @ shares, matrix[k[0]].std())
                shifted = f"({_text(term)} {'-' if middle > 0 else '+'} {abs(middle):.12g})"
                text = f"I({shifted if middle else _text(term)} ** 2)"
                found.append((text, False, white((matrix[k] - middle) ** 2)))
        for (a, x), (b, y) in itertools.combinations(mains * (len(matrix) <= _MOST_COLUMNS), 2):
            x, y = (each - (each @ shares)[:, None] for each in (x, y))
            found.append((f"{a}:{b}", False, white((x[:, None] * y).reshape(-1, len(counts)))))
    return [Candidate(text, varies, x) for text, varies, x in found if x is not None]


class Neighbourhood:
    """A fit, with the extensions of it that are left to try.

    Attributes:
        too_wide: the terms that have too many parameters to be tried in some hazard.
    """

    def __init__(self, fitted: MaximumFit, left: Sequence[tuple[int, Candidate]]) -> None:
        """`left` pairs the place of a hazard with a candidate, on the fit's distinct rows."""
        self.fitted, self.counts, laws = fitted, fitted.problem.counts, fitted.problem.hazards.laws
        firsts, self.extensions = np.cumsum([0, *(sum(law.sizes) for law in laws)]), []
        self.too_wide: list[str] = []
        # Each parameter of the richest model has the score of one of the fit's, times a column.
        columns, starts = (
            [np.ones((1, len(self.counts)), np.float32)],
            dict[tuple[str, bool], int](),
        )
        pairs = [(place, 0) for place in range(firsts[-1])]
        for k, (term, varies, own) in left:
            units, baseline = np.eye(len(own)), laws[k].baseline
            places = firsts[k] + (np.arange(1, len(baseline.names)) if varies else np.zeros(1, int))
            size = len(places) * len(own)
            if size > MOST_ADDED or len(pairs) + size > firsts[-1] + _MOST_TRIED:
                self.too_wide += [term] * (term not in self.too_wide)
                continue
            if (term, varies) not in starts:
                starts[term, varies] = sum(map(len, columns))
                columns.append(own)
            pairs += itertools.product(places, starts[term, varies] + np.arange(len(own)))
            penalties = [Penalty(units, *_NEW_TERM)]
            if varies:
                penalties = [each.for_each(len(own)) for each in baseline.shape_penalties()]
            self.extensions.append(Extension(k, term, varies, size, penalties))
        self._columns, (self._place, self._column) = np.vstack(columns), np.transpose(pairs)

    @functools.cached_property
    def scores(self) -> Floats:
        """[params, distinct rows], in single precision."""
        assert self.fitted.optimum is not None
        objective, params = self.fitted.optimum.objective, self.fitted.optimum.loosely.known[None]
        return objective.scan(params, lambda rows: [rows.score[0].astype(np.float32)])[1][0]

    def linear_values(self, members: Members) -> Floats:
        """The infinitesimal jackknife, for each row of the data."""
        found = members.linear_values(self.scores, self.fitted.covariance(robust=False))
        return found[self.fitted.problem.cohort.distinct]

    def called_for(self, most: int) -> list[Extension]:
        """Those that the data call for, each given the ones before, of up to `most` parameters.

        The log Bayes factor must pass 2, and the log of the number that are tried.
        """
        if not self.extensions:
            return []
        score, information = self._totals
        places = np.split(np.arange(len(score)), np.cumsum([len(self.fitted.params), *self._sizes]))
        score, information = _given(score, information, places[0], self._precision)
        left, chosen = dict(enumerate(self.extensions)), []
        while left := {k: each for k, each in left.items() if each.size <= most}:
            tests = {
                k: _evidence(each, score[own], information[np.ix_(own, own)])
                for k, each in left.items()
                for own in [places[k + 1]]
            }
            best = max(tests, key=lambda k: tests[k][0])
            if tests[best][0] < 2 + np.log(len(self.extensions)):
                break
            chosen.append(left.pop(best))
            most -= chosen[-1].size
            score, information = _given(score, information, places[best + 1], tests[best][1])
        return chosen

    def richer_values(self, members: Members) -> Floats:
        """[distinct rows, columns]: how the values change with every extension and less penalty."""
        from scipy.linalg import block_diag

        (score, information), size = self._totals, len(self.fitted.params)
        priors = [Smoothing.middling(each.penalties).precision for each in self.extensions]
        score[:size] += (1 - _LOOSER) * self._precision @ self.fitted.params
        richer = information + block_diag(_LOOSER * self._precision, *priors)
        step = np.linalg.solve(richer, score)
        score[:size] -= (1 - _LOOSER) * self._precision @ self.fitted.params

        def gradients(rows: slice) -> Floats:
            return members.own.gradients[members.group[rows]].transpose(1, 2, 0)

        def total(rows: slice) -> Floats:
            return (
                gradients(rows) @ (self._columns[:, rows] * self.counts[rows].astype(np.float32)).T
            )

        sums = np.sum([*parallel_map(total, self._chunks())], 0, float)[
            :, self._place, self._column
        ].T
        after = np.linalg.solve(richer, sums).T
        before = np.linalg.solve(information[:size, :size] + self._precision, sums[:size]).T
        weights = np.zeros((1 + len(after), size, len(self._columns)), np.float32)
        weights[:, self._place, self._column] = np.vstack([step, after])

        def changes(rows: slice) -> Floats:
            by_row, scores = weights @ self._columns[:, rows], self.scores[:, rows]
            along_step, *along_after = np.einsum("kpn,pn->kn", by_row, scores)
            # A score moves by minus the information times the step, of which this is a row's part.
            moved = along_after * (1 - along_step) - before.astype(np.float32) @ scores
            return np.einsum("pn,cpn->cn", by_row[0], gradients(rows)) + moved

        return np.hstack([*parallel_map(changes, self._chunks())]).T.astype(float)

    @property
    def _sizes(self) -> list[int]:
        return [each.size for each in self.extensions]

    @property
    def _precision(self) -> Floats:
        assert self.fitted.smoothing is not None
        return self.fitted.smoothing.precision

    @functools.cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        """The penalised score, which is 0 in the fit's own parameters, and the information."""
        by_row, score, information = self.scores, np.zeros(1), np.zeros((1, 1))

        def sums(rows: slice) -> tuple[Floats, Floats]:
            root = np.sqrt(self.counts[rows]).astype(np.float32)
            scores = np.ascontiguousarray(by_row[:, rows])[self._place]
            scores *= (self._columns[:, rows] * root)[self._column]
            return scores @ root, np.dot(scores, scores.T)

        for part, products in parallel_map(sums, self._chunks()):
            score, information = score + part, information + products
        score[: len(self.fitted.params)] = 0
        return score, information

    def _chunks(self) -> Iterator[slice]:
        return (slice(first, first + _ROWS) for first in range(0, len(self.counts), _ROWS))


def _given(score: Floats, information: Floats, known: Ints, prior: Floats) -> tuple[Floats, Floats]:
    """The efficient score and information, once the `known` parameters are free under a prior."""
    across = information[known]
    weights = np.linalg.lstsq(across[:, known] + prior, across)[0].T
    return score - weights @ score[known], information - weights @ across


def _evidence(extension: Extension, score: Floats, information: Floats) -> tuple[float, Floats]:
    """The largest log Bayes factor on a grid of priors, and the precision of that prior."""
    information, best = positive_part(information), (-np.inf, information)
    grids = [np.geomspace(each.least, each.most, 4) for each in extension.penalties]
    for spreads in itertools.product(*grids):
        prior = Smoothing(extension.penalties, np.array(spreads))
        total = information + prior.precision
        gain = score @ np.linalg.solve(total, score) - np.linalg.slogdet(total)[1]
        best = max(best, ((gain + prior.log_determinant) / 2, prior.precision), key=lambda x: x[0])
    return best


def _text(term: Any) -> str:
    (factor,) = term.factors
    return text_of(factor)


def _round(value: float, spread: float) -> float:
    """To the first digit of the spread."""
    return round(float(value), -int(np.floor(np.log10(spread))))
