"""One row: a model of the study, with its estimate. A failed gate fails the build."""

from typing import Any

import crcdsl


def model(dbt: Any, session: Any) -> Any:
    sources = {
        "DO": dbt.ref("notifications"),
        "EPF": dbt.ref("cohort"),
        "LABO": dbt.ref("laboratories"),
    }
    return crcdsl.run("study.toml", sources=sources).tables()["estimates"].to_arrow()
