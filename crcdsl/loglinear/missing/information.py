"""The variances of a fit to incomplete cases, from its observed information (Louis 1982)."""

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, kron

from crcdsl.core.table import Flags, Floats, Indices
from crcdsl.loglinear.blocks.arrowhead import InverseRoot
from crcdsl.loglinear.blocks.design import BlockDesign
from crcdsl.loglinear.design_matrix import DesignMatrix
from crcdsl.loglinear.missing.em import Groups
from crcdsl.loglinear.sizes import Size

_DEVIATION_DRAWS = 200
_RIDGE = 1e-12
"""Holds the directions that move no cell."""


class ObservedInformation:
    def __init__(
        self,
        design: DesignMatrix | BlockDesign,
        columns: Flags,
        groups: Groups,
        counts: Floats,
        means: Floats,
        unobserved: Floats,
    ) -> None:
        self.means, self.unobserved = means, unobserved
        self.known, self.grouped = np.split(counts, [len(means)])
        self.shares = groups.shares(means)
        self._by_cell = csr_array(self.shares.T)
        self._filled = self._by_cell @ self.grouped
        self._seen, self._unseen, level, self._order = _by_level(design, columns)
        centres = csr_array(self.shares @ self._seen)
        # Groups that spread over several levels are few, and are kept out of the blocks.
        reached = centres.tocoo().coords
        pairs = np.unique(
            (reached[0].astype(np.intp) * len(level) + level[reached[1]])[level[reached[1]] > 0]
        )
        self._is_wide = np.bincount(pairs // len(level), minlength=len(self.grouped)) > 1
        self._wide = centres[np.flatnonzero(self._is_wide)].toarray()
        self._centres = csr_array(centres * ~self._is_wide[:, None])
        self._centres.eliminate_zeros()
        self._root = self._inverse_root(level)

    def _inverse_root(self, level: Indices) -> InverseRoot:
        shared, levels = int((level == 0).sum()), int(level.max())
        width = (len(level) - shared) // max(levels, 1)
        narrow = csr_array(self._centres * np.sqrt(self.grouped)[:, None])
        matrix = csr_array(
            self._seen.T * (self.means - self._filled) @ self._seen + narrow.T @ narrow
        )
        scale = self.means @ self._seen**2
        matrix += eye_array(len(level)) * np.where(scale > 0, _RIDGE * scale, 1)
        entries, blocks = matrix[shared:, shared:].tocoo(), np.zeros((levels * width, width))
        blocks[entries.coords[0], entries.coords[1] % max(width, 1)] = entries.data
        corner, border = np.split(matrix[:, :shared].toarray(), [shared])
        wide = self._wide * np.sqrt(self.grouped[self._is_wide])[:, None]
        return InverseRoot(corner, border, blocks.reshape(levels, width, width), wide)

    def variances(self) -> Floats:
        """Of the coefficients."""
        return np.asarray(self._root.variances()[np.argsort(self._order)])

    def size(self, strata: Flags, source_mask: int = 0) -> Size:
        """A group's size. With `source_mask`, the variance is per case of those sources."""
        rows, width = np.flatnonzero(strata), len(self.means) // len(strata)
        cells = np.add.outer(rows * width, np.arange(width)).ravel()
        cases = self.known[cells] + self._filled[cells]
        observed, unobserved = float(cases.sum()), float(self.unobserved[rows].sum())
        on = np.tile(np.arange(1, width + 1) & source_mask > 0, len(rows))
        worth = 1 - on * (observed + unobserved) / (cases @ on or 1) * bool(cases @ on)
        # The groups that reach these cells, and what one of their cases is worth on average.
        groups, inside = _summed(self._by_cell, cells, np.ones(len(cells)))
        each = _summed(self._by_cell, cells, worth)[1]
        moved = np.bincount(groups, -self.grouped[groups] * each, len(self.grouped))
        gradient = moved[self._is_wide] @ self._wide
        for columns, values in (
            _summed(self._seen, cells, self._filled[cells] * worth),
            _summed(self._centres, groups, -self.grouped[groups] * each),
            _summed(self._unseen, rows, self.unobserved[rows]),
        ):
            gradient[columns] += values
        variance = (self._root.times(gradient) ** 2).sum()
        variance += self._filled[cells] @ worth**2 - self.grouped[groups] @ each**2
        sure = self.known[cells].sum() + self.grouped[groups] @ (inside > 1 - 1e-9)
        return Size(observed, unobserved, max(float(variance), 0) + unobserved, certain=float(sure))

    def deviations(self, random: np.random.Generator) -> Floats:
        """How the completed cells could differ, (draws, cells)."""
        noise = random.standard_normal((_DEVIATION_DRAWS, len(self._order)))
        moves = np.clip(self._root.transposed_times(noise) @ self._seen.T, -30, 30)
        found, lengths = np.tile(-self._filled, (len(moves), 1)), np.diff(self.shares.indptr)
        for length in np.unique(lengths[lengths > 0]):
            groups = np.flatnonzero(lengths == length)
            own, cases = self.shares[groups], self.grouped[groups].round().astype(np.int64)
            for draw, move in zip(found, moves, strict=True):
                shares = (own.data * np.exp(move[own.indices])).reshape(-1, length)
                shares *= (1 - 1e-12) / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
                np.add.at(draw, own.indices, random.multinomial(cases, shares).ravel())
        return found


def _by_level(
    design: DesignMatrix | BlockDesign, columns: Flags
) -> tuple[csr_array, csr_array, Indices, Indices]:
    """The rows of the observable and the unobserved cells, with the columns sorted by level.

    Then each column's level, which is 0 if all share it, and its place before the sorting.
    """
    if isinstance(design, DesignMatrix):
        level, order = np.zeros(columns.sum(), dtype=np.intp), np.arange(columns.sum())
        return (
            csr_array(design.seen[:, columns]),
            csr_array(design.unseen[:, columns]),
            level,
            order,
        )
    blocks, width = len(design.strata), design.columns.shape[1]
    order = np.argsort(design.level[columns], kind="stable")
    level, column = design.level[columns][order], design.column[columns][order]
    reach = hstack([csr_array(np.ones((blocks, 1))), eye_array(blocks, format="csr")[:, 1:]])
    whole = csr_array(kron(reach, csr_array(design.columns), format="csr"))[
        :, level * width + column
    ]
    rows = design.by_stratum(np.arange(whole.shape[0], dtype=float).reshape(blocks, -1)).astype(int)
    return whole[rows[:, 1:].ravel()], whole[rows[:, 0]], level, order


def _summed(matrix: csr_array, rows: Indices, weights: Floats) -> tuple[Indices, Floats]:
    """The columns that some rows reach, and their weighted sums. SciPy's own slicing is slow."""
    starts, lengths = matrix.indptr[rows], matrix.indptr[rows + 1] - matrix.indptr[rows]
    entries = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    columns, which = np.unique(matrix.indices[entries], return_inverse=True)
    values = matrix.data[entries] * weights.repeat(lengths)
    return columns, np.bincount(which, values, len(columns)).astype(float)
