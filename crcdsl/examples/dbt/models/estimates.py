"""One row: a model of the study, with its estimate. A failed gate fails the build."""

from typing import Any

from dbt.flags import get_flags  # type: ignore[import-not-found]

import crcdsl


def model(dbt: Any, session: Any) -> Any:
    sources = {
        "DO": dbt.ref("notifications"),
        "EPF": dbt.ref("cohort"),
        "LABO": dbt.ref("laboratories"),
    }
    # dbt stays in the folder that it was called from.
    return crcdsl.run(get_flags().PROJECT_DIR, sources=sources).tables()["estimates"].to_arrow()
