import polars as pl
import pytest

from crcdsl.examples.studies import study_folder

import surveys


@pytest.fixture
def unchecked():
    """For tests of the arithmetic alone, which the gate would only slow."""
    with surveys.unchecked():
        yield


@pytest.fixture(scope="session")
def venues():
    frame = pl.read_csv(study_folder("hepatitis_c") / "venues.csv")
    return frame.with_columns(y=(pl.col("antibody") >= 1).cast(int))


@pytest.fixture
def design():
    return {
        "time": "year",
        "strata": "city",
        "clusters": ["venue", "half_day"],
        "sizes": ["venues", "half_days", "visitors"],
        "visits": "visits",
    }
