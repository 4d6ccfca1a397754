"""Onset integrals on each row's own panels, for the clock from the onset.

The basis is kept at every node, so this is for few rows.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.families.hazards import Hazards
from jaxsurv.likelihoods.illness_death.closed_form.terms import (
    Basis,
    Moments,
    Nodes,
    Term,
    second_moments,
)
from jaxsurv.likelihoods.illness_death.likelihood import Rows, split_at
from jaxsurv.likelihoods.illness_death.onset_rules import OWN, OwnPanels
from jaxsurv.numerics.arrays import Floats


class Own(NamedTuple):
    """Some rows. Their nodes run through one panel after another."""

    rule: OwnPanels  # with no padding
    rows: int
    bases: list[Basis]
    died: Floats  # [nodes]
    shift: Floats  # [nodes], the log of the Jacobian that the terms leave out

    @classmethod
    def of(cls, hazards: Hazards, rows: Rows, rule: OwnPanels) -> "Own":
        """On these panels."""
        owner, laws = rule.panels.owner.repeat(len(OWN.nodes)), hazards.laws
        last, died = rows.log_time[owner], 1.0 * rows.died[owner]
        u, since = split_at(rule.nodes().T.ravel(), last)
        designs = tuple(x[:, owner] for x in rows.designs)
        bases = Basis.each(laws[:2], u, designs) + Basis.each(laws[2:], since, designs[2:])
        return cls(rule, len(rows.ill), bases, died, (1 - died) * (since - last))

    def moments(self, amounts: list[Floats], nodes: Nodes) -> Moments:
        """For a batch of one."""
        terms, parts, missed, peak = self._integrand(amounts)
        gradients = np.concatenate([term.gradient() for term in terms], axis=1)
        owner = self.rule.panels.owner
        first = np.zeros((gradients.shape[1], self.rows))
        present, firsts = np.unique(owner, return_index=True)
        first[:, present] = np.add.reduceat(
            gradients[0] * parts.ravel(), len(OWN.nodes) * firsts, axis=1
        )

        def second(weights: Floats) -> Floats:
            return second_moments(
                terms, gradients, (parts * weights[0, owner, None]).reshape(1, -1)
            )

        integral, missed = (np.bincount(owner, x, self.rows) for x in (parts.sum(axis=1), missed))
        return Moments(integral[None], missed[None], first[None], peak[None], second)

    def measured(self, amounts: list[Floats]) -> Floats:
        """[2, panels]: each one's estimated error and its share, relative to its row's integral."""
        (_, parts, missed, _), owner = self._integrand(amounts), self.rule.panels.owner
        shares = parts.sum(axis=1)
        return np.stack([missed, shares]) / np.bincount(owner, shares)[owner]

    def _integrand(self, amounts: list[Floats]) -> tuple[list[Term], Floats, Floats, Floats]:
        """Its terms; each node's part [panels, order]; each panel's error; each row's peak."""
        events, owner = (1.0, None, self.died), self.rule.panels.owner
        terms = [Term(a, b, -1.0, x) for a, b, x in zip(amounts, self.bases, events, strict=True)]
        shape, peak = (len(owner), len(OWN.nodes)), np.full(self.rows, -1e300)
        exponent = (sum(term.exponent for term in terms) + self.shift).reshape(shape)
        np.maximum.at(peak, owner, exponent.max(axis=1))
        values = (terms[0].slope * terms[2].slope).reshape(shape) * np.exp(
            exponent - peak[owner, None]
        )
        widths = self.rule.widths
        return (
            terms,
            values * OWN.weights * widths[:, None],
            self.rule.missed(values.T) * widths,
            peak,
        )
