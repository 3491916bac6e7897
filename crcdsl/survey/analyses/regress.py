"""`crcdsl.survey.regress`: prevalence by age, time and anything else."""

from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np
import polars as pl
from scipy.special import stdtr

from crcdsl.core.diagnostics import MODEL
from crcdsl.core.document import Block, Chart, Figure, Paragraph, bounds, table, value
from crcdsl.core.formatting import confidence, decimals, p_text, tenths
from crcdsl.core.method import Method
from crcdsl.core.options import Help
from crcdsl.core.phrasing import listed
from crcdsl.core.table import Floats
from crcdsl.formula.terms import plain_number
from crcdsl.inference.intervals import quantile
from crcdsl.ingest.reader import Data
from crcdsl.survey.modelling import binomial
from crcdsl.survey.modelling.binomial import Link
from crcdsl.survey.modelling.fitting import PowerSearch, RegressionProblem
from crcdsl.survey.options import Positive, SurveyOptions
from crcdsl.survey.result import SurveyResult, frame_of, labelled, significant
from crcdsl.survey.sampling.domain import Domain, whole_numbers
from crcdsl.survey.sampling.sample import DesignSettings, Sample, SurveyInput

_SHOWN, _SERIES, _POINTS = 5, 12, 60


class Regression(SurveyResult):
    """A design-weighted regression of a yes-or-no outcome.

    Attributes:
        formula: With the chosen powers written out.
        df: The degrees of freedom of its intervals and tests.
        centred: `term`, `estimate`, `se`, `lower`, `upper` and `p_value`, with each number counted
            from its origin. This is the table that prints.
        origins: By column: the lowest value for a trend, and the mean for `fp`.
        odds_ratios: With the logit link: the `odds_ratio` of each level against the first, and
            of one more unit of each trend. A term within an interaction holds at the origins.
        coefficients: As `centred`, but with `linear()` and `fp()` counted from 0, as in R.
        models: The `formula`, `link`, `deviance` and `aic` of each model tried, best first.
        fitted: The `prevalence`, with bounds, for the covariates' values in the data. A number
            with over 60 values is put on a grid.
    """

    analysis = "regress"
    _exported = ("centred", "odds_ratios", "coefficients", "models", "fitted")
    formula: str
    link: str
    deviance: float
    aic: float
    df: float | None
    origins: dict[str, float]
    centred: pl.DataFrame
    odds_ratios: pl.DataFrame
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
            else f"Its design-based AIC is {tenths(self.aic)}."
        )

        def plain(number: float | None) -> str:
            return f"{number:.4g}"

        figures = {key: value(key, plain) for key in ("estimate", "se")}
        figures[f"{confidence(self.level)} t interval"] = bounds(plain)
        yield table(self.centred.to_dicts(), ["term"], figures | {"p": value("p_value", p_text)})
        if self.origins:
            places = (f"{name} from {plain_number(at)}" for name, at in self.origins.items())
            yield Paragraph(f"The terms count {listed(places)}.")
        if self.odds_ratios.height:
            figures = {
                "odds ratio": value("odds_ratio", significant),
                "interval": bounds(significant),
            }
            yield table(self.odds_ratios.to_dicts(), ["term"], figures)
            if any(":" in term for term in self.centred["term"]):
                yield Paragraph(
                    "A term that is also in an interaction holds where the other covariate is at "
                    "its first level or its origin. An interaction is a ratio of two odds ratios."
                )
        elif self.link != "logit":
            yield Paragraph('This link has no odds ratios. For those, set `link` to "logit".')
        if searched:
            figures = {"deviance": value("deviance", decimals), "AIC": value("aic", decimals)}
            yield table(self.models.head(_SHOWN).to_dicts(), ["formula", "link"], figures)

    def _figures(self) -> Iterator[Figure]:
        keys = self.fitted.columns[:-3]
        if self._along is None:
            yield Figure(
                Chart("shares", self.fitted, keys=keys, main=pl.lit(True)), "The fitted prevalence."
            )
            return
        series, rows = [key for key in keys if key != self._along], self.fitted
        if series:
            rows = rows.join(rows.select(series).unique(maintain_order=True)[:_SERIES], series)
        titles = (self._along, "Prevalence")
        chart = Chart(
            "curves", rows, x=self._along, y="prevalence", keys=series, titles=titles, form="%"
        )
        cut = f" Only the first {_SERIES} curves are drawn." * (rows.height < self.fitted.height)
        yield Figure(chart, f"The fitted prevalence, with its interval.{cut}")


class CurveOptions(SurveyOptions):
    formula: Annotated[str, Help('Such as "infected ~ fp(age) + linear(year)".')]
    link: Annotated[Link | None, Help("Default: logit, or in a search the better one.")] = None
    positive: Positive = None

    def search(self, sample: Sample) -> PowerSearch:
        domain = Domain.of(sample.table, self.where)
        problem = RegressionProblem.of(self.formula, sample, domain, self.positive)
        return PowerSearch.of(problem, self.link or (None if problem.formula.searched else "logit"))


class RegressOptions(CurveOptions):
    def run(self, sample: Sample) -> Regression:
        return regression_of(self.search(sample), self.level)


def regress(
    formula: str,
    data: Data,
    *,
    link: Link | None = None,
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

    Returns:
        The `centred` coefficients, their `odds_ratios`, the `models` that were tried, and the
        `fitted` prevalence.

    Raises:
        FormulaError: The formula is not valid.
        NoEstimateError: The model has no finite fit.

    Examples:
        >>> import polars as pl
        >>> people = pl.DataFrame({"sex": [*"ffffmmmm"] * 9, "ill": [1, 0, 0, 0, 1, 1, 0, 0] * 9})
        >>> crcdsl.survey.regress("ill ~ sex", people).fitted["prevalence"].round(2).to_list()
        [0.25, 0.5]
    """
    return METHOD.call(locals())


def regression_of(search: PowerSearch, level: float) -> Regression:
    problem, best = search.problem, search.best
    rotated, (covariance, _) = best.coefficients, problem.uncertainty(best)
    reach = quantile(level, search.df)

    def with_se(matrix: Floats) -> tuple[Floats, Floats]:
        return matrix @ rotated, np.sqrt(np.maximum((matrix @ covariance * matrix).sum(axis=1), 0))

    def coefficients(columns: Mapping[str, Floats], rotation: Floats) -> pl.DataFrame:
        estimate, se = with_se(rotation)
        p_value = 2 * stdtr(min(search.df, 1e9), -np.abs(estimate) / np.maximum(se, 1e-100))
        limits = {"lower": estimate - reach * se, "upper": estimate + reach * se}
        return pl.DataFrame(
            {"term": list(columns), "estimate": estimate, "se": se, **limits, "p_value": p_value}
        )

    basis = problem.basis.centred(problem.cells, np.add(*problem.counts())[0])
    columns = basis.columns(problem.cells, best.powers)
    # Both sets of columns span the same model, so one fit serves for both.
    orthonormal, triangle = np.linalg.qr(np.column_stack(list(columns.values())))
    centred = coefficients(columns, np.linalg.solve(triangle, orthonormal.T @ problem.matrix(best)))
    compared = basis.ratio_terms(problem.cells) if best.link == "logit" else []
    odds_ratios = centred.filter(pl.col("term").is_in(compared)).select(
        "term",
        pl.col("estimate").exp().alias("odds_ratio"),
        pl.col("lower", "upper").exp(),
        "p_value",
    )
    grid, along = _grid(problem)
    centre, se = with_se(problem.matrix(best, grid))
    signs = {"prevalence": 0, "lower": -reach, "upper": reach}
    fitted = {key: binomial.probability(best.link, centre + signs[key] * se) for key in signs}
    models = [
        {"formula": search.text(m), "link": m.link, "deviance": m.deviance, "aic": search.aic(m)}
        for m in search.ranked
    ]
    lost = search.tried - len(models)
    warnings = [
        (
            MODEL.warning(
                "models_set_aside",
                "{lost} of {tried} models have no finite fit. Merge small levels, or use fewer "
                "terms.",
                lost=lost,
                tried=search.tried,
            )
        )
    ] * bool(lost)
    names = [variable.column for variable in problem.formula.model.covariates]
    return Regression(
        **models[0],  # type: ignore[arg-type]
        df=None if np.isinf(search.df) else search.df,
        origins=basis.origins,
        centred=centred,
        odds_ratios=odds_ratios,
        coefficients=coefficients(problem.basis.columns(problem.cells, best.powers), best.rotation),
        models=frame_of(models),
        fitted=pl.DataFrame(labelled({name: whole_numbers(grid[name]) for name in names}, fitted)),
        _along=along,
        level=level,
        _warnings=[*problem.sample.warnings, *warnings],
        **problem.domain.counts(),
    )


def _grid(problem: RegressionProblem) -> tuple[pl.DataFrame, str | None]:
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


METHOD = Method(regress, SurveyInput, RegressOptions, Regression)
