"""Which terms the known values can identify, whatever the counts."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components

from crcdsl.core.diagnostics import MODEL, Diagnostic
from crcdsl.core.errors import NoEstimateError
from crcdsl.core.phrasing import listed
from crcdsl.core.table import Flags, Floats, Indices, Partition
from crcdsl.formula.terms import Model, Term, Variable
from crcdsl.loglinear.blocks.design import many_levelled
from crcdsl.loglinear.design_matrix import build_design
from crcdsl.loglinear.linear import column_basis
from crcdsl.loglinear.missing.incomplete import Incomplete

_LEVELS_AT_ONCE = 12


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

    def _summed(self, values: Floats, strata: Flags) -> Floats:
        """From (those strata, observable histories, k) to one row for each visible sum."""
        rows = []
        for history, labels in self._sums:
            distinct, which = np.unique(labels[strata], return_inverse=True)
            rows.append(Partition(which, len(distinct)).sums(values[:, history - 1])[distinct >= 0])
        return np.vstack(rows)

    @cached_property
    def lost_df(self) -> int:
        """How many fewer free counts the data have than the table has cells."""
        histories = range(1, self.table.counts.shape[1])
        sums = ([labels for each, labels in self._sums if each == h] for h in histories)
        return int(self.table.counts[:, 1:].size) - sum(map(_rank, sums))

    def unidentified(self, model: Model) -> list[Term]:
        """The terms that repeat earlier ones in what can be seen, at a point chosen at random."""
        lost: set[Term] = set()
        for strata in self._parts(model):
            design = build_design(self.table.only(strata), model)
            point = np.random.default_rng(0).uniform(-0.5, 0.5, len(design.names))
            jacobian = design.seen * np.exp(design.seen @ point)[:, None]
            sums = self._summed(jacobian.reshape(strata.sum(), -1, len(point)), strata)
            columns = np.setdiff1d(column_basis(design.seen)[0], column_basis(sums)[0])
            lost |= {design.terms[column] for column in columns}
        return [
            term for term in (frozenset[Variable](), *model.ordered(model.terms)) if term in lost
        ]

    def _parts(self, model: Model) -> Iterator[Flags]:
        """The whole table, or a few levels at a time of a covariate that has many.

        Levels that show the same sums are alike. Those that show most join each part, to settle the
        coefficients that all share.
        """
        if (variable := many_levelled(self.table, model)) is None:
            yield np.ones(len(self.table.counts), dtype=bool)
            return
        levels = self.table.groups([variable.key])[1]
        shown = np.array([labels >= 0 for _, labels in self._sums]).T
        patterns = shown[np.argsort(levels.labels, kind="stable")].reshape(len(levels), -1)
        best = np.argsort(-patterns.sum(axis=1), kind="stable")[:_LEVELS_AT_ONCE]
        kinds = np.unique(patterns, axis=0, return_index=True)[1]
        for part in np.array_split(kinds, 1 + len(kinds) // _LEVELS_AT_ONCE):
            yield np.isin(levels.labels, [*best, *part])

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


def _rank(sums: Sequence[Indices]) -> int:
    """Of some sets of sums. Those that share no stratum with each other are counted apart."""
    strata = [np.flatnonzero(labels >= 0) for labels in sums]
    rows = [np.unique(labels[labels >= 0], return_inverse=True)[1] for labels in sums]
    matrix = vstack(
        [
            csr_array((np.ones(len(own)), (row, own)), (row.max(initial=-1) + 1, len(sums[0])))
            for row, own in zip(rows, strata, strict=True)
        ]
    ).tocsr()
    # A stratum that is a sum by itself adds one to the rank, and nothing to the other sums.
    is_alone = matrix[matrix.sum(axis=1) == 1].sum(axis=0) > 0
    rest = matrix[:, np.flatnonzero(~is_alone)]
    gram = (rest @ rest.T).tocsr()
    count, part = connected_components(gram)
    sizes = np.bincount(part, minlength=count)
    rank = is_alone.sum() + np.count_nonzero(gram.diagonal()[sizes[part] == 1])
    for own in (np.flatnonzero(part == each) for each in np.flatnonzero(sizes > 1)):
        rank += np.linalg.matrix_rank(gram[own][:, own].toarray(), hermitian=True)
    return int(rank)
