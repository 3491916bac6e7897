"""Which terms the known values can identify, whatever the counts."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from crcdsl.core.diagnostics import MODEL, Diagnostic
from crcdsl.core.errors import NoEstimateError
from crcdsl.core.phrasing import listed
from crcdsl.core.table import Floats, Indices
from crcdsl.formula.terms import Model, Term
from crcdsl.loglinear.design_matrix import build_design
from crcdsl.loglinear.linear import column_basis
from crcdsl.loglinear.missing.incomplete import Incomplete


class Visible:
    """The sums of cells that the data could show.

    A set of unknown covariates can occur in a cell if it occurs both in that capture history and at
    those levels of the covariates that are always known.
    """

    def __init__(self, data: Incomplete) -> None:
        self.data = data
        self.table = data.table(np.zeros((data.strata.height, 2 ** len(data.sources))))

    @cached_property
    def _sums(self) -> list[tuple[int, Indices]]:
        """A history, and a label for each stratum. Those with one label add up; -1 is none."""
        data = self.data
        unknown = data.levels < 0
        always = ~unknown.any(axis=0)
        grid = np.indices(data.shape).reshape(len(data.shape), -1).T
        place, own = (
            np.asarray(np.ravel_multi_index((x * always).T, data.shape))
            for x in (grid, data.levels)
        )
        masks, which = np.unique(unknown, axis=0, return_inverse=True)
        found = []
        for history in range(1, self.table.counts.shape[1]):
            covered = np.zeros(len(grid), dtype=bool)
            for index in np.unique(which.ravel()[data.history == history]):
                there = np.isin(place, own[which.ravel() == index])
                labels = np.ravel_multi_index((grid * ~masks[index]).T, data.shape)
                found.append((history, np.where(there, labels, -1)))
                covered |= there
            # Where no case was seen, every cell is known to be 0. Only their sum says anything.
            lost_df = unknown[data.history == history].all(axis=0) & (data.history == history).any()
            found.append(
                (
                    history,
                    np.where(covered, -1, np.ravel_multi_index((grid * ~lost_df).T, data.shape)),
                )
            )
        return found

    def _summed(self, values: Floats) -> Floats:
        """From (strata, observable histories, k) to one row for each visible sum."""
        rows = []
        for history, labels in self._sums:
            distinct, which = np.unique(labels, return_inverse=True)
            total = np.zeros((len(distinct), values.shape[2]))
            np.add.at(total, which, values[:, history - 1])
            rows.append(total[distinct >= 0])
        return np.vstack(rows)

    @cached_property
    def lost_df(self) -> int:
        """How many fewer free counts the data have than the table has cells."""
        rank = 0
        for history in range(1, self.table.counts.shape[1]):
            own = [labels for each, labels in self._sums if each == history]
            sums = np.vstack([np.unique(labels[labels >= 0])[:, None] == labels for labels in own])
            overlapping = (sums.sum(axis=0) > 1).any()
            rank += int(np.linalg.matrix_rank(sums * 1.0)) if overlapping else len(sums)
        return int(self.table.counts[:, 1:].size) - rank

    def unidentified(self, model: Model) -> list[Term]:
        """The terms that repeat earlier ones in what can be seen, at a point chosen at random."""
        design = build_design(self.table, model)
        means = np.exp(design.seen @ np.random.default_rng(0).uniform(-0.5, 0.5, len(design.names)))
        jacobian = (design.seen * means[:, None]).reshape(
            len(self.table.counts), -1, len(design.names)
        )
        lost = np.setdiff1d(column_basis(design.seen)[0], column_basis(self._summed(jacobian))[0])
        return list(dict.fromkeys(design.terms[column] for column in lost))

    def require(self, model: Model) -> None:
        if terms := self.unidentified(model):
            raise NoEstimateError(
                f"{listed(map(model.name, terms))} cannot be identified. {self._blind_spots()}",
                "Take the term out of the model. No way of filling in values can supply it.",
            )

    def warnings(self, model: Model) -> Iterator[Diagnostic]:
        for column, bit in self._never_known():
            source = model.sources[bit]
            for term in model.terms:
                if len(term) == 2 and source in term and any(v.column == column for v in term):
                    yield MODEL.warning(
                        "term_borrowed",
                        "{term} cannot be identified from the source's own cases: those seen only "
                        "by {source} never have a {column}. It rests on the cases that other "
                        "sources hold too, and the data cannot test it. Compare the model without "
                        "that term.",
                        term=model.name(term),
                        source=source,
                        column=column,
                    )

    def _never_known(self) -> Iterator[tuple[str, int]]:
        data = self.data
        for column in data.axes:
            for bit in range(len(data.sources)):
                own = data.state[column][data.history == 1 << bit]
                if len(own) and (own < 0).all():
                    yield column, bit

    def _blind_spots(self) -> str:
        spots = [
            f"cases seen only by {self.data.sources[bit]} never have a {c}"
            for c, bit in self._never_known()
        ]
        text = listed(spots) or "the covariate is never known for some kind of case"
        return f"{text[0].upper()}{text[1:]}."
