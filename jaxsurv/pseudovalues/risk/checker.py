"""The checks of one `risk_regression`."""

import numpy as np

from jaxsurv.data.support.gaps import Gap, remarks
from jaxsurv.errors import ConvergenceError
from jaxsurv.likelihoods.panel.visits import Visits
from jaxsurv.numerics.arrays import Floats
from jaxsurv.pseudovalues.checks.clusters import Clusters
from jaxsurv.pseudovalues.checks.lack_of_fit import as_one_event, largest_gap
from jaxsurv.pseudovalues.gee import Solved
from jaxsurv.pseudovalues.gee_result import Regression
from jaxsurv.pseudovalues.members import Members
from jaxsurv.pseudovalues.of_models import gaps_of, members_of
from jaxsurv.pseudovalues.risk import findings
from jaxsurv.pseudovalues.risk.findings import Answer, Finding, Move
from jaxsurv.pseudovalues.risk.markov import history_test
from jaxsurv.pseudovalues.risk.model_choice import Choice, ModelSearch
from jaxsurv.pseudovalues.risk.richer_models import Neighbourhood
from jaxsurv.pseudovalues.source import Asked
from jaxsurv.pseudovalues.values import PseudoValues

# The estimands that turn on how many of the deaths came after an onset that nobody saw.
_OF_ILLNESS = ("cif", "ill", "rmst_ill")


class Checker:
    """Other models' answers are by the infinitesimal jackknife."""

    def __init__(
        self, choice: Choice, members: Members, asked: Asked, solved: Solved, linear: Floats
    ) -> None:
        self.choice, self.members, self.asked = choice, members, asked
        self.solved, self.linear, self.cohort = solved, linear, members.fitted.problem.cohort
        names = list(Regression(*solved.parts(())).params.index)
        self.answer = Answer(names, solved.root.params, solved.se)
        self._known_gaps: dict[str, list[Gap]] = {}

    def follow_up(self, values: PseudoValues) -> list[Finding]:
        return [
            findings.of_follow_up(x, self.solved.effects) for x in self.solved.follow_up(values)
        ]

    def informed(self) -> list[Finding]:
        """Whether every group is followed from the start to the times, and seen near them."""
        entries, asked = self.cohort.seen.entry, self.asked
        texts = remarks(self._gaps(asked.names[0]))
        found = [Finding("entry", texts.pop("entry"), True)] if "entry" in texts else []
        if not found and np.ptp(entries):
            found = [findings.of_entry(entries, self.members.counts, asked.start, asked.at.min())]
        return found + [Finding("times", " ".join(texts.values()), True)] * bool(texts)

    def clock(self) -> list[Finding]:
        if isinstance(seen := self.cohort.seen, Visits):
            return [findings.of_history(history_test(self.members.fitted))]
        if (clocks := self.choice.clocks) is None:
            return []
        clock = self.members.fitted.problem.hazards.clock
        changes = clocks.rival and self._move(Neighbourhood(clocks.rival, [])).changes
        hidden = bool((seen.left < seen.right).any()) and self.asked.names[0] in _OF_ILLNESS
        return [findings.of_clock(clocks, clock, self.answer, changes, hidden)]

    def curve(self, values: Floats) -> Finding:
        """Of the mean pseudo-value if there is a curve of the estimand, or else of survival."""
        members, asked, seen = self.members, self.asked, self.cohort.seen
        if as_one_event(seen, asked.names[0], asked) is not None:
            means = np.average(values, axis=0, weights=self.cohort.weights[self.cohort.weights > 0])
            return self._against_curve(members, asked, means)
        if as_one_event(seen, "survival", asked) is None:
            return findings.of_curve(None)
        asked = asked._replace(names=("survival",))
        # A sketch of a large cohort is off by about a tenth of the curve's standard error.
        own = members_of(members.fitted, asked)
        sketch, _ = own.sketch(max(4096, len(members.counts) // 16))
        estimates = sketch.values(members.fitted.params[None])
        # Groups of like risk are at hand, but only those of like survival free its curve from
        # dropout that depends on the covariates.
        found = self._against_curve(members, asked, estimates)
        return self._against_curve(own, asked, estimates) if found.warning else found

    def richer(self) -> Finding:
        around = self.choice.around
        kinds = {each.varies for each in around.extensions}
        parts = ["every effect varying with time"] * (True in kinds)
        parts += ["squares and products of the terms"] * (False in kinds)
        description = ", ".join(parts) + " and " * bool(parts) + "less smoothing"
        if left_out := around.too_wide:
            named = ", ".join(left_out[:3]) + f" and {len(left_out) - 3} more" * (len(left_out) > 3)
            description += f" (too many parameters to try in full: {named})"
        move = self._moved(around.richer_values(self.members)[self.cohort.distinct])
        return findings.of_richer_model(self.answer, move, description)

    def against(self, default: ModelSearch, clock: str) -> list[Finding]:
        """A user's family, against the model that would be chosen without it."""
        try:
            move = self._move(default.run(clock).around)
        except ConvergenceError as error:
            return [Finding("richer model", f"Smooth hazards could not be fitted. {error}")]
        return [findings.of_richer_model(self.answer, move, "smooth hazards")]

    def _gaps(self, name: str) -> list[Gap]:
        if name not in self._known_gaps:
            data, design = self.solved.data, self.solved.design
            self._known_gaps[name] = gaps_of(self.cohort, data, self.asked, name, [design])
        return self._known_gaps[name]

    def _against_curve(self, members: Members, asked: Asked, estimates: Floats) -> Finding:
        """At the times to which every group is followed. Between visits, a curve has a range."""
        gaps = [gap.times for gap in self._gaps(asked.names[0]) if gap.kind != "visits"]
        followed = ~np.isin(asked.at, np.concatenate([[], *gaps]))
        found = largest_gap(members, asked, np.where(followed, estimates, np.nan))
        return findings.of_curve(found) if found else findings.NO_FOLLOW_UP

    def _move(self, other: Neighbourhood) -> Move:
        return self._moved(other.linear_values(members_of(other.fitted, self.asked)) - self.linear)

    def _moved(self, changes: Floats) -> Move:
        """To first order, from the changes of the values in each row of the data."""
        root, changes = self.solved.root, changes[self.solved.used].T
        counts = root.sample.counts
        clusters = Clusters(root.sample.cluster, counts)
        parts = ((root.loading(k) * changes).sum(axis=0) for k in range(len(root.params)))
        sums = [[x @ counts, x**2 @ counts * clusters.design_effects(x[None])[0]] for x in parts]
        return Move(*np.transpose(sums))
