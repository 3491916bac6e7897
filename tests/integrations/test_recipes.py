"""The recipes of docs/recipes.md, as that page gives them."""

import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import sqlalchemy as sa
from pytest import approx
from test_docs import ROOT, examples

import crcdsl

import missed_links
from messy_lists import SEVEN, forms, lists

BLOCKS = examples(ROOT / "docs/recipes.md")


@pytest.mark.dbt
@pytest.mark.parametrize("db", ["postgres-adbc"], indirect=True)
def test_dbt_on_postgresql(db):
    for _, name, text in (block for block in BLOCKS if block[1]):
        (file := db.folder / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")
    url = sa.make_url(db.url)
    target = f"type: postgres, host: {url.host}, port: {url.port}, dbname: {url.database}, "
    target += f"user: {url.username}, password: '{url.password}', schema: dbt_prod"
    (db.folder / "profiles.yml").write_text(f"job: {{outputs: {{prod: {{{target}}}}}}}")
    project = "{name: job, profile: job, flags: {send_anonymous_usage_stats: false}}"
    (db.folder / "dbt_project.yml").write_text(project)
    places = [Path(sys.executable).parent, Path(os.environ.get("CRCDSL_TEST_DBT", "")).parent]
    path = os.pathsep.join([*map(str, places), os.environ["PATH"]])
    settings = os.environ | {"WAREHOUSE_URL": db.url, "PATH": path}
    done = subprocess.run(
        ["sh", "job.sh"], cwd=db.folder, env=settings, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert db.ask("select model, observed from dbt_prod.burden") == [("main", 90)]


@pytest.mark.slow
def test_hashes_of_each_field_give_the_total_and_one_token_says_at_most(tmp_path):
    names = {}
    exec(next(text for language, _, text in BLOCKS if language == "python"), names)
    sources, truth = lists(forms, 900)
    fields = {name: names["hashed"](each, SEVEN, b"secret") for name, each in sources.items()}
    estimate = crcdsl.run(missed_links.write(tmp_path, fields), sources=fields).models["main"]
    assert estimate.lower < truth < estimate.upper
    assert estimate.estimate == approx(truth, rel=0.1)
    token = pl.concat_str("first_name", "surname", "dob", ignore_nulls=True).alias("token")
    tokens = {n: names["hashed"](x.select("id", token), ["token"], b"") for n, x in sources.items()}
    study = missed_links.write(tmp_path, tokens, ["token"], ["token"])
    result = crcdsl.run(study, sources=tokens)
    assert result.models["main"].estimate > 1.3 * truth
    assert result.linkage["at_most"]
