import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import duckdb
import jsonschema
import pytest
from pytest import approx

import crcdsl
from crcdsl import InputError

from builders import cells, replace_in, write_study


def test_the_polars_namespace():
    table, given = cells("AB", A=60, B=30, AB=20), {"sources": ["A", "B"], "count": "n"}
    assert table.crc.fit("A + B", **given).estimate == approx(200)
    assert table.lazy().crc.two_source(**given, estimator="petersen").estimate == approx(200)
    with pytest.raises(AttributeError, match="It has compare"):
        table.crc.fitt()


@pytest.mark.parametrize("modules", ["crcdsl, polars", "polars, crcdsl"])
def test_the_namespace_is_there_in_either_order_of_imports(modules):
    script = f"import {modules}; print(dir(polars.DataFrame().crc))"
    assert "'fit'" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_the_json_schema_takes_real_studies_and_finds_slips(cli, demo):
    schema = json.loads(cli("schema").stdout)
    fixtures = Path(__file__).parents[1] / "fixtures"
    for folder in (demo, fixtures / "study_v1", fixtures / "linkage_v1"):
        study = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
        jsonschema.validate(study, schema)
    for slip in ({"titel": "x"}, {"fields": {"a": "string"}}, {"sources": {"A": {"path": "a"}}}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(study | slip, schema)


@pytest.mark.parametrize(
    ("module", "extra", "old", "new"),
    [
        ("pyspark", "spark", "version = 1", 'version = 1\nengine = "spark"'),
        ("pyreadstat", "readstat", "list0.csv", "list0.dta"),
        ("adbc_driver_postgresql.dbapi", "postgres", 'path = "list0.csv"', 'table = "t"'),
    ],
)
def test_a_missing_extra_gives_the_line_that_installs_it(
    tmp_path, monkeypatch, module, extra, old, new
):
    monkeypatch.setitem(sys.modules, module, None)
    study = write_study(
        tmp_path, {"k": "text"}, {"A": [], "B": []}, ["k"], '[database]\npostgres = "URI"'
    )
    (tmp_path / "list0.dta").touch()
    replace_in(study, old, new)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        crcdsl.check(study)


@pytest.mark.dbt
@pytest.mark.parametrize("outside", [False, True])
def test_dbt_builds_the_example(tmp_path, cli, outside):
    assert cli("init", tmp_path / "project", "--dbt").exit_code == 0
    dbt = os.environ.get("CRCDSL_TEST_DBT", "dbt")
    command = [dbt, "build", *["--project-dir", "project", "--profiles-dir", "project"] * outside]
    place = tmp_path if outside else tmp_path / "project"
    done = subprocess.run(command, cwd=place, capture_output=True, text=True, check=False)
    assert "PASS=5 WARN=0 ERROR=0" in done.stdout, done.stdout
    with duckdb.connect(place / "warehouse.duckdb") as connection:
        found = dict(connection.sql("select model, estimate from estimates").fetchall())
    assert found["main"] == approx(366.21, abs=0.005)
