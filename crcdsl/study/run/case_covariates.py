"""One row a case, with the covariates as its study's models see them."""

import polars as pl

from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import identifier
from crcdsl.formula.strata import levels_of
from crcdsl.linkage.cases import case_strata
from crcdsl.study.config.loading import Study
from crcdsl.study.output.tables import history_name


def case_covariates(engine: Engine, study: Study) -> pl.DataFrame:
    """Of a field that models only cut into bands, it has the band and not the value."""
    variables = {v.key: v for own in study.variables.values() for v in own}
    columns = list(dict.fromkeys(variable.column for variable in variables.values()))
    bits = (f"cast({identifier(s)} as integer) * {2**bit}" for bit, s in enumerate(study.sources))
    cases = case_strata(engine, columns, " + ".join(bits)).sort("case_id")
    names = pl.Series([history_name(n, study.sources) for n in range(2 ** len(study.sources))])
    levels = (
        pl.when(cases[v.column].is_not_null())
        .then(
            levels_of(cases[v.column], v).cast(
                pl.String if v.form == "cut" else cases[v.column].dtype
            )
        )
        .alias(key + "_level" * (key == "sources"))
        for key, v in variables.items()
        if v.form != "cut" or cases[v.column].dtype.is_numeric()
    )
    sources = names.gather(cases["_kept"]).alias("sources")
    return cases.select(pl.col("case_id").cast(pl.Int64), sources, *levels)
