"""Bias and coverage of estimates from messy lists, as docs/calibration.md gives them.

python tests/benchmarks/missed_links.py [SEEDS [SCENARIO ...]]
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import crcdsl
from crcdsl.core.diagnostics import serious

from messy_lists import FOUR, SEVEN, SHARED, clean, forms, historical, lists, scans

FIRST_SEED = 300
"""Lower seeds served in setting the model's constants."""
RULES = [
    "first_name + surname + dob",
    "surname + dob + postcode_fake",
    "first_name + dob + postcode_fake",
    "first_name + surname + postcode_fake",
    "edits(first_name, 1) + edits(surname, 1) + dob",
]
SCENARIOS = {
    "seven fields": {},
    "four fields": {"fields": FOUR},
    "three lists": {"shares": (0.5, 0.4, 0.3)},
    "a fifth twice": {"twice": 0.2},
    "rules": {"rules": RULES},
    "four fields, reviewed": {"fields": FOUR, "rest": "[review]\nsample = 300"},
}
KINDS = {
    historical: list(SCENARIOS),
    scans: list(SCENARIOS)[:5],
    forms: ["seven fields", "four fields", "a fifth twice"],
    clean: list(SCENARIOS)[1:2],
}


def write(folder, sources, fields=SEVEN, rules=None, repeats=False, rest=""):
    step = f"probabilistic = {json.dumps(fields)}"
    lines = ["version = 1", "[fields]", *(f'{name} = "text"' for name in fields)]
    lines += [f'[sources.{name}]\nid = "id"' for name in sources]
    lines += [f"[[duplicates]]\n{step}"] * repeats
    lines += [f'[[link]]\non = "{rule}"' for rule in rules] if rules else [f"[[link]]\n{step}"]
    (folder / "study.toml").write_text("\n".join([*lines, rest, '[models.main]\nformula = "."']))
    return folder


def judge(folder):
    """Decide the sampled pairs of the review sheet, and no others, by the truth."""
    sheet = pl.read_csv(folder / "review.csv", infer_schema=False)
    same = person("record_a") == person("record_b")
    decision = pl.when(same).then(pl.lit("accept")).otherwise(pl.lit("reject"))
    sampled = pl.col("reason").str.starts_with("sampled")
    sheet.with_columns(decision=pl.when(sampled).then(decision)).write_csv(folder / "review.csv")


def person(column):
    return pl.col(column).str.extract(r"(\d+)-")


def f1_of(result, sources):
    links = result.links.filter(outcome="linked")
    people = [set(each.select(person("id")).to_series()) for each in sources.values()]
    true_links = sum(len(a & b) for n, a in enumerate(people) for b in people[:n])
    right = links.filter(person("record_a") == person("record_b")).height
    return 2 * right / (links.height + true_links)


def one_run(kind, seed, shares=(0.5, 0.4), twice=0.0, **study):
    sources, truth = lists(kind, seed, shares, twice)
    with tempfile.TemporaryDirectory() as name:
        folder = write(Path(name), sources, repeats=bool(twice), **study)
        result = crcdsl.run(folder, sources=sources)
        if (folder / "review.csv").exists():
            judge(folder)
            result = crcdsl.run(folder, sources=sources)
    model = result.models["main"]
    holds = model.lower <= truth <= model.upper
    warns = any("too high" in warning for warning in serious(result.warnings))
    errors = (model.uncorrected / truth - 1, model.estimate / truth - 1)
    width = (model.upper - model.lower) / 2 / truth
    return *errors, width, f1_of(result, sources), holds, warns, holds or warns


def febrl():
    a, b = (
        pl.read_csv(path, infer_schema=False).rename(str.strip).rename({"rec_id": "id"})
        for path in sorted(SHARED.glob("dataset4*"))
    )
    digit = pl.col("id").str.extract(r"(\d)-").cast(int)
    partial = {"A": a.filter(digit <= 5), "B": b.filter(digit >= 3)}
    print("\n| lists | truth | uncorrected | estimate | 95% interval | F1 |\n" + "| --- " * 6 + "|")
    for name, sources, truth in (("whole", {"A": a, "B": b}, 5000), ("partial", partial, 7000)):
        with tempfile.TemporaryDirectory() as folder:
            fields = ["given_name", "surname", "date_of_birth", "postcode"]
            result = crcdsl.run(write(Path(folder), sources, fields), sources=sources)
        model, f1 = result.models["main"], f1_of(result, sources)
        interval = f"{model.lower:,.0f} to {model.upper:,.0f}"
        figures = f"{model.uncorrected:,.0f} | {model.estimate:,.0f} | {interval}"
        print(f"| {name} | {truth:,} | {figures} | {f1:.4f} |")


def main(seeds, wanted):
    warnings.simplefilter("ignore", crcdsl.CrcdslWarning)
    print("| errors | study | uncorrected | bias | half-width | F1 | hold | warn | either |")
    print("| --- " * 9 + "|")
    for kind, names in KINDS.items():
        for name in names:
            if wanted and not any(each in f"{kind.__name__} {name}" for each in wanted):
                continue
            runs = [one_run(kind, FIRST_SEED + n, **SCENARIOS[name]) for n in range(seeds)]
            before, after, width, f1 = np.mean(runs, axis=0)[:4]
            counts = " | ".join(f"{count:.0f}" for count in np.sum(runs, axis=0)[4:])
            figures = f"{before:+.1%} | {after:+.1%} | {width:.1%} | {f1:.3f} | {counts}"
            print(f"| {kind.__name__} | {name} | {figures} |", flush=True)
    if not wanted or "febrl" in wanted:
        febrl()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20, sys.argv[2:])
