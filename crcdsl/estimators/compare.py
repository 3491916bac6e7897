"""`crcdsl.compare`: its options and its result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import polars as pl

from crcdsl.core.document import (
    AltairChart,
    Block,
    Paragraph,
    estimated,
    estimated_bounds,
    table,
)
from crcdsl.core.errors import InputError, NoEstimateError
from crcdsl.core.formatting import confidence, whole
from crcdsl.core.method import Method
from crcdsl.core.options import Random
from crcdsl.core.result import Json, Tables, as_json, json_rows, plotted
from crcdsl.estimators.base import Captures, Estimate, EstimatorOptions, TableInput, TableResult
from crcdsl.estimators.base.plots import estimates_chart
from crcdsl.estimators.registry import ESTIMATORS
from crcdsl.ingest.reader import Data

_FIGURES = ("estimate", "lower", "upper", "interval")
_SCHEMA = pl.Schema(
    {
        "estimator": pl.String(),
        **dict.fromkeys(_FIGURES[:3], pl.Float64()),
        "interval": pl.String(),
        "notes": pl.List(pl.String),
    }
)


class Comparison(TableResult):
    """Estimators side by side, as returned by `crcdsl.compare`.

    Attributes:
        table: `estimator`, `estimate`, `lower`, `upper`, `interval`, and `notes`, which holds its
            warnings or why it has no estimate.
        results: Each estimator's whole result, by its name.
    """

    method: str = "compare"
    observed: int
    level: float
    table: pl.DataFrame
    results: dict[str, Estimate]
    _exported = ("estimators",)

    def plot(self) -> AltairChart:
        """An Altair forest plot of the estimators."""
        return plotted(estimates_chart(self.table, pl.col("estimator"), self.observed))

    def tables(self) -> Tables:
        return {"estimators": self.table}

    def to_dict(self) -> Json:
        keys = ("method", "observed", "level", "where", "left_out", "guesses", "warnings")
        found = {key: as_json(getattr(self, key)) for key in keys}
        return {**found, "estimators": json_rows(self.table)}

    def _blocks(self) -> Iterable[Block]:
        rows = json_rows(self.table)
        yield from self._restriction()
        yield Paragraph(f"Observed {whole(self.observed)}")
        notes = list(dict.fromkeys(note for row in rows for note in row["notes"]))
        figures = {
            "estimate": estimated,
            f"{confidence(self.level)} interval": estimated_bounds,
            "by": lambda row: row["interval"] or "",
            "notes": lambda row: ", ".join(str(notes.index(note) + 1) for note in row["notes"]),
        }
        yield table(rows, ["estimator"], figures)
        yield from (Paragraph(f"{number}. {note}") for number, note in enumerate(notes, 1))


class CompareOptions(Random, EstimatorOptions):
    def run(self, captures: Captures) -> Comparison:
        # A fault in the table is no estimator's own, and so is raised.
        (captures.bounding_cells if captures.hidden_rows else captures.cells)([])
        shared, results, rows = list(captures.raw.warnings), dict[str, Estimate](), []
        for name, options in self._estimators(captures):
            try:
                result = options.run(captures)
                assert isinstance(result, Estimate)
                figures = [getattr(result, key) for key in _FIGURES]
                notes = [str(warning) for warning in result.warnings if warning not in shared]
                results[name] = result
            except (NoEstimateError, InputError) as error:
                figures, notes = [None] * len(_FIGURES), [error.problem]
            rows.append((name, *figures, notes))
        if not results:
            raise NoEstimateError(
                rows[0][-1][0], "Check the linkage: the sources must share cases."
            )
        return Comparison(
            observed=next(iter(results.values())).observed,
            level=self.level,
            _captures=captures,
            table=pl.DataFrame(rows, schema=_SCHEMA, orient="row"),
            results=results,
        )

    def _estimators(self, captures: Captures) -> Iterator[tuple[str, EstimatorOptions]]:
        for method in ESTIMATORS.methods().values():
            assert issubclass(method.options, EstimatorOptions)
            for name, own in method.options.compared(captures).items():
                yield name, method.options.picked({**vars(self), **own})


def compare(
    data: Data,
    *,
    sources: Sequence[str],
    count: str | None = None,
    where: str | None = None,
    covers: Mapping[str, str] | None = None,
    ppv: Mapping[str, object] | None = None,
    design: Mapping[str, object] | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    read: Mapping[str, object] | None = None,
) -> Comparison:
    """Every estimator that applies to these sources, side by side, each with its defaults.

    The arguments are those of `fit`.

    Returns:
        A `table` with a row for each estimator, and each one's whole result.

    Examples:
        >>> table = crcdsl.example("aids_2004_2006")
        >>> result = crcdsl.compare(table, sources=["DO", "HOSP"], count="n")
        >>> result.table["estimator"].to_list()
        ['recommended', 'Petersen', 'Chapman']
    """
    return METHOD.call(locals())


METHOD = Method(compare, TableInput, CompareOptions, Comparison)
