"""`crcdsl.survey.regress`: prevalence by age, time and anything else."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import stdtr

from crcdsl.arguments import check_share
from crcdsl.estimate.intervals import quantile
from crcdsl.ingest.reader import Data
from crcdsl.report.blocks import Block, Figure, Paragraph
from crcdsl.report.figures import cases, chance, confidence, decimals
from crcdsl.report.tables import bounds, table, value
from crcdsl.survey import binomial
from crcdsl.survey.columns import Domain, whole_numbers
from crcdsl.survey.fitting import Problem, Search
from crcdsl.survey.result import SurveyResult, frame_of, labelled
from crcdsl.survey.sample import DesignSettings, Sample, sample_of
from crcdsl.table import Floats

_SHOWN, _SERIES, _POINTS = 5, 12, 60


@dataclass(repr=False, eq=False, kw_only=True)
class Regression(SurveyResult):
    """A design-weighted regression of a yes-or-no outcome.

    Attributes:
        formula: With the chosen powers written out.
        df: The degrees of freedom of its intervals and tests.
        coefficients: `term`, `estimate`, `se`, `lower`, `upper` and `p_value`.
        models: The `formula`, `link`, `deviance` and `aic` of each model tried, best first.
        fitted: The `prevalence`, with bounds, for the covariates' values in the data. A number
            with over 60 values is put on a grid.
    """

    analysis = "regress"
    formula: str
    link: str
    deviance: float
    aic: float
    df: float | None
    coefficients: pl.DataFrame
    models: pl.DataFrame
    fitted: pl.DataFrame
    _along: str | None

    def _blocks(self) -> Iterator[Block]:
        yield Paragraph(f"{self.formula}, with the {self.link} link", strong=True)
        searched = self.models.height > 1
        yield self._whom(
            f"It has the lowest design-based AIC of {self.models.height} models, and its intervals "
            "take it as given."
            if searched
            else f"Its design-based AIC is {cases(self.aic)}."
        )

        def plain(number: float | None) -> str:
            return f"{number:.4g}"

        figures = {key: value(key, plain) for key in ("estimate", "se")}
        figures[f"{confidence(self.level)} t interval"] = bounds(plain)
        yield table(
            self.coefficients.to_dicts(), ["term"], figures | {"p": value("p_value", chance)}
        )
        if searched:
            figures = {"deviance": value("deviance", decimals), "AIC": value("aic", decimals)}
            yield table(self.models.head(_SHOWN).to_dicts(), ["formula", "link"], figures)

    def _figures(self) -> Iterator[Figure]:
        from crcdsl.report.survey_charts import curves, shares

        keys = self.fitted.columns[:-3]
        if self._along is None:
            yield Figure(shares(self.fitted, keys, pl.lit(True)), "The fitted prevalence.")
            return
        series, rows = [key for key in keys if key != self._along], self.fitted
        if series:
            rows = rows.join(rows.select(series).unique(maintain_order=True)[:_SERIES], series)
        chart = curves(rows, self._along, "prevalence", series, (self._along, "Prevalence"), "%")
        cut = f" Only the first {_SERIES} curves are drawn." * (rows.height < self.fitted.height)
        yield Figure(chart, f"The fitted prevalence, with its interval.{cut}")


def regress(
    formula: str,
    data: Data,
    *,
    link: str | None = None,
    design: DesignSettings = None,
    positive: object = None,
    where: str | None = None,
    level: float = 0.95,
    read: Mapping[str, object] | None = None,
) -> Regression:
    """Prevalence as a function of covariates, such as `infected ~ fp(age) + linear(year)`.

    Takes its other arguments as `prevalence` does.

    Args:
        formula: A bare name is a category. `fp(age)` searches the fractional polynomials of up to
            two powers, and `fp(age, -1, 3)` sets them.
        link: `logit` or `cloglog`. Default: the logit, or in a search of powers the better one.

    Raises:
        FormulaError: The formula is not valid.
        NoEstimateError: The model has no finite fit.
    """
    check_share("The level", level, 0.95)
    sample = sample_of(data, design, read)
    return regression_of(searched(formula, sample, where, positive, link), level)


def searched(
    formula: str, sample: Sample, where: str | None, positive: object, link: str | None
) -> Search:
    problem = Problem.of(formula, sample, Domain.of(sample.table, where), positive)
    return Search.of(problem, "logit" if link is None and not problem.formula.searched else link)


def regression_of(search: Search, level: float) -> Regression:
    problem, best = search.problem, search.best
    rotated, (covariance, _) = search.reported(), problem.uncertainty(best)
    reach = quantile(level, search.df)

    def spread(matrix: Floats) -> tuple[Floats, Floats]:
        return matrix @ rotated, np.sqrt(np.maximum((matrix @ covariance * matrix).sum(axis=1), 0))

    estimate, se = spread(best.rotation)
    coefficients = {
        "term": list(problem.basis.columns(problem.cells, best.powers)),
        "estimate": estimate,
        "se": se,
        "lower": estimate - reach * se,
        "upper": estimate + reach * se,
        "p_value": 2 * stdtr(min(search.df, 1e9), -np.abs(estimate) / np.maximum(se, 1e-100)),
    }
    grid, along = _grid(problem)
    centre, se = spread(problem.matrix(best, grid))
    signs = {"prevalence": 0, "lower": -reach, "upper": reach}
    fitted = {key: binomial.chance(best.link, centre + signs[key] * se) for key in signs}
    models = [
        {"formula": search.text(m), "link": m.link, "deviance": m.deviance, "aic": search.aic(m)}
        for m in search.ranked
    ]
    lost = search.tried - len(models)
    cautions = [f"{lost} of {search.tried} models have no finite fit."] * bool(lost)
    names = [variable.column for variable in problem.formula.model.covariates]
    return Regression(
        **models[0],  # type: ignore[arg-type]
        df=None if np.isinf(search.df) else search.df,
        coefficients=pl.DataFrame(coefficients),
        models=frame_of(models),
        fitted=pl.DataFrame(labelled({name: whole_numbers(grid[name]) for name in names}, fitted)),
        _along=along,
        level=level,
        warnings=[*problem.sample.warnings, *cautions],
        **problem.domain.counts(),
    )


def _grid(problem: Problem) -> tuple[pl.DataFrame, str | None]:
    """Values to fit at, and the number with the most of them. None is one respondent's own."""
    covariates = problem.formula.model.covariates
    if not covariates:
        return problem.cells[:1], None
    cells = problem.cells.select(problem.cells[v.column] for v in covariates)
    numbers = [v.column for v in covariates if v.form in ("fp", "linear")]
    along = max(numbers, key=lambda name: cells[name].n_unique(), default=None)
    grid = cells.drop(numbers).unique() if len(numbers) < len(covariates) else None
    for name in numbers:
        values, most = cells[name].unique().to_numpy(), _POINTS if name == along else 5
        values = values if len(values) <= most else np.linspace(values.min(), values.max(), most)
        axis = pl.DataFrame({name: values})
        grid = axis if grid is None else grid.join(axis, how="cross")
    assert grid is not None
    return grid.sort(
        [name for name in grid.columns if name != along] + [along] * bool(along)
    ), along
