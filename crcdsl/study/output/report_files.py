"""Writes the report, its tables, the JSON and the records, and the copy that can be shared."""

import json
import shutil
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from crcdsl.core.files import OWNER_ONLY, set_access
from crcdsl.core.result import Json, Tables, json_rows
from crcdsl.report.spreadsheet import write_csv, write_sheets

SHAREABLE = "shareable"


def write_report(folder: Path, page: str, tables: Tables) -> None:
    (folder / "report.html").write_text(page, encoding="utf-8")
    write_sheets(tables, folder / "tables.xlsx")
    (folder / "tables").mkdir()
    for name, table in tables.items():
        write_csv(table, folder / "tables" / f"{name}.csv", marked=True)


def write_records(records: pl.DataFrame, path: Path) -> None:
    """Polars would seek repeats and extremes among the ids, which takes twice as long."""
    table = pa.table([pa.chunked_array(column) for column in records], records.columns)
    others = [name for name in records.columns if not name.startswith("record_")]
    texts = [name for name in others if records.schema[name] == pl.String]
    pq.write_table(
        table,
        path,
        compression="zstd",
        use_dictionary=texts,
        write_statistics=others,
        store_schema=False,
    )
    set_access(path, mode=OWNER_ONLY)


def write_json(folder: Path, results: Json) -> None:
    text = json.dumps(results, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / "results.json").write_text(text + "\n", encoding="utf-8")


def shareable_results(title: str, below: int, hidden: Tables, provenance: Json) -> Json:
    """Made from the hidden tables, so that a new key of the full results cannot slip in.

    With no `provenance`, its folder is also refused as the output folder of another run.
    """
    return {
        "title": title,
        "hide_below": below,
        "tables": {name: json_rows(table) for name, table in hidden.items()},
        **{key: provenance[key] for key in ("seed", "versions")},
    }


def write_shareable(folder: Path, results: Json) -> None:
    """After `write_report`, whose files are hidden already."""
    shutil.copytree(folder / "tables", folder / SHAREABLE / "tables")
    for name in ("report.html", "tables.xlsx", "paper.docx"):
        if (folder / name).exists():
            shutil.copyfile(folder / name, folder / SHAREABLE / name)
    write_json(folder / SHAREABLE, results)
