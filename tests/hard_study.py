"""A seeded study of synthetic records that uses most of the linkage, for comparing engines."""

import numpy as np
import polars as pl

STUDY = """version = 1
[fields]
name = "text"
born = "integer"
seen = "date"
signs = "list"
weight = "number"
[sources.A]
path = "A.parquet"
id = "id"
exclude.light = "weight < 30.2"
[sources.B]
path = "B.parquet"
id = "id"
rename = { nom = "name" }
recode.name = { unknown = "" }
[sources.C]
path = "C.parquet"
id = "id"
date_format = "day-first"
derive.born = "cast(birth as integer) + 1900"
[[duplicates]]
sources = ["A"]
on = "name + born + within(seen, days=3)"
[[link]]
on = "name + born + same_month(seen)"
[[link]]
on = "born + within(seen, days=20) + edits(name, 1) + unless_missing(overlap(signs))"
[[link]]
on = "name + within(seen, months=1) + either(within(weight, by=0.5), overlap(signs))"
sql = "abs(a.born - b.born) <= 1"
[[link]]
on = "born + seen + similar(name, 0.9)"
grade = "possible"
[linkage]
first_by = "seen"
[cases]
precedence_by.seen = "lowest"
derive.year = "year(seen)"
keep = "year >= 2004"
[models.main]
formula = "A + B + C + A*year"
"""


def write(folder, records):
    random, size = np.random.default_rng(8), round(records / 1.22)
    stems = np.array(["Zoé", "Œuvre", "Müller", "le  Noé", "Anna", "ßam"])
    people = pl.DataFrame(
        {
            "name": pl.Series(random.choice(stems, size))
            + pl.Series(random.integers(0, size // 20, size)).cast(str),
            "born": random.integers(1950, 1990, size),
            "day": random.integers(12_100, 13_400, size),
            "weight": random.uniform(30, 90, size).round(1),
            "signs": [f"s{a}; S{b}" for a, b in random.integers(0, 9, (size, 2))],
        }
    )
    for source in "ABC":
        rows = people.filter(random.random(size) < 0.4)
        rows = pl.concat([rows, rows.sample(fraction=0.03, seed=1)])

        def sometimes(share, height=rows.height):
            return pl.Series(random.random(height) < share)

        name = pl.when(sometimes(0.1)).then(pl.col("name").str.to_uppercase().str.replace("É", "E"))
        name = (
            name.when(sometimes(0.05))
            .then(pl.col("name") + "x")
            .when(~sometimes(0.02))
            .then("name")
        )
        slip = random.integers(-30, 30, rows.height) * sometimes(0.3).to_numpy()
        rows = rows.select(
            id=pl.Series(random.permutation(rows.height)),
            name=name,
            born=pl.col("born") + sometimes(0.03),
            seen=(pl.col("day") + pl.Series(slip)).cast(pl.Date),
            weight="weight",
            signs=pl.when(~sometimes(0.2)).then("signs"),
        )
        if source == "B":
            seen = pl.when(sometimes(0.1)).then(pl.col("seen").dt.strftime("%Y-%m"))
            rows = rows.with_columns(
                pl.col("name").fill_null("UNKNOWN"), seen=seen.otherwise(pl.col("seen").cast(str))
            ).rename({"name": "nom"})
        if source == "C":
            rows = rows.with_columns(
                pl.col("seen").dt.strftime("%d/%m/%Y"), birth=pl.col("born") - 1900
            ).drop("born")
        rows.write_parquet(folder / f"{source}.parquet")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder
