"""A whole run on three large synthetic lists, beside a plain DuckDB script of the same joins.

Each side runs in a process of its own, and imports are not timed. Single runs differ by a fifth,
so the sides take seven turns each, with three of the tenfold lists among them.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path
from statistics import median

import duckdb

SOURCES = ("A", "B", "C")
FIELDS = {
    "surname": "text",
    "given": "text",
    "sex": "text",
    "postcode": "text",
    "born": "date",
    "onset": "date",
}
# The fields that must be equal, and whether onset must be within 30 days.
RULES = [
    (["surname", "given", "born", "postcode", "onset"], False),
    (["surname", "given", "born", "postcode"], True),
    (["surname", "given", "born"], True),
    (["surname", "born", "postcode", "sex"], True),
    (["given", "born", "postcode", "sex"], True),
]


def write_lists(folder, records):
    """Each list holds 40% of the population, and a fifth of its records have some slip."""
    connection = duckdb.connect()
    for source in SOURCES:

        def slip(number, share, source=source):
            return f"hash(i, '{source}', {number}) % 100 < {share}"

        connection.execute(f"""copy (
            select
                '{source}' || hash(i, 'id', '{source}') as id,
                'Surname' || hash(i, 1) % 50000 || if({slip(1, 3)}, 'x', '') as surname,
                'Given' || hash(i, 2) % 2000 || if({slip(2, 3)}, 'x', '') as given,
                if(hash(i, 3) % 2 = 0, 'F', 'M') as sex,
                if({slip(3, 4)}, null, 'P' || hash(i, 4) % 6000) as postcode,
                date '1930-01-01' + cast(hash(i, 5) % 30000 as integer) as born,
                date '2015-01-01' + cast(hash(i, 6) % 3000 + if({slip(4, 10)}, 9, 0) as integer)
                    as onset
            from range({records * 5 // 2}) as people (i)
            where hash(i, 'on', '{source}') % 5 < 2
        ) to '{folder / source}.parquet'""")


def write_study(folder, memory, missed_rate="0"):
    lines = ["version = 1", "[fields]", *(f'{name} = "{kind}"' for name, kind in FIELDS.items())]
    for source in SOURCES:
        lines += [f"[sources.{source}]", f'path = "{source}.parquet"', 'id = "id"']
    for keys, near in RULES:
        lines += ["[[link]]", f'on = "{" + ".join(keys + ["within(onset, days=30)"] * near)}"']
    lines += ["[linkage]", f'memory = "{memory}"', f"missed_rate = {missed_rate}"]
    lines += ["[models.main]", 'formula = ". + sex*A"']
    (folder / "study.toml").write_text("\n".join(lines))


def by_hand(folder):
    run = duckdb.connect().execute
    folded = ", ".join(f"lower({f}) as {f}" if kind == "text" else f for f, kind in FIELDS.items())
    for source in SOURCES:
        run(f"create table {source} as select id, {folded} from '{folder / source}.parquet'")
    for a, b in combinations(SOURCES, 2):
        run(f"create table {a}{b} (a varchar, b varchar)")
        for keys, near in RULES:
            on = [f"a.{key} = b.{key}" for key in keys] + ["abs(a.onset - b.onset) <= 30"] * near
            run(f"""insert into {a}{b}
                select a.id, b.id
                from (from {a} anti join {a}{b} as l on id = l.a) as a
                join (from {b} anti join {a}{b} as l on id = l.b) as b on {" and ".join(on)}
                qualify count(*) over (partition by a.id) = 1
                    and count(*) over (partition by b.id) = 1""")
    run("""create table cases as
        with b_case as (
            select B.id, coalesce(AB.a, AC.a, B.id) as case_id from B
            left join AB on B.id = AB.b left join BC on B.id = BC.a left join AC on BC.b = AC.b)
        select id as case_id, 1 as source, id, sex from A
        union all select case_id, 2, id, sex from B join b_case using (id)
        union all select coalesce(AC.a, b_case.case_id, C.id), 4, C.id, sex from C
            left join AC on C.id = AC.b left join BC on C.id = BC.b
            left join b_case on BC.a = b_case.id""")
    run(f"copy (select case_id, source, id from cases) to '{folder}/by_hand.parquet'")
    cells = run("""select history, sex, count(*) from (
        select bit_or(source) as history, min(sex) as sex from cases group by case_id
    ) group by all""").fetchall()
    return sum(count for *_, count in cells)


def measure(side, folder):
    if side == "crcdsl":
        import crcdsl

        run = crcdsl.run
    start = time.perf_counter()
    cases = (
        run(folder, out=folder / "out").linkage["cases"] if side == "crcdsl" else by_hand(folder)
    )
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": round(seconds, 1), "GB": round(peak() / 1e9, 2), "cases": cases}))


def peak():
    """In bytes. On Linux, `ru_maxrss` can be that of the process which started this one."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def in_a_process(side, folder):
    command = [sys.executable, __file__, side, folder]
    printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(printed[printed.rindex(b"{") :])


def compare(turns, missed_rate="0"):
    """Each turn is a side and its records. Returns their median seconds and GB."""
    with tempfile.TemporaryDirectory() as name:
        for records in {records for _, records in turns}:
            (folder := Path(name, str(records))).mkdir()
            write_lists(folder, records)
            write_study(folder, "8GB", missed_rate)
        runs = [(turn, in_a_process(turn[0], Path(name, str(turn[1])))) for turn in turns]
    return [
        [median(run[key] for own, run in runs if own == turn) for key in ("seconds", "GB")]
        for turn in dict.fromkeys(turns)
    ]


def rows(records=1_000_000):
    pair, long = [("by hand", records), ("crcdsl", records)], [("crcdsl", 10 * records)]
    theirs, ours, (seconds, peak) = compare(pair + (long + pair + pair) * 3)
    yield (
        f"3 x {records:,} records, from files to report, with `missed_rate = 0`",
        ours[0],
        f"the script: {ours[0] / theirs[0]:.2f} times its time, and {ours[1] / theirs[1]:.2f} "
        f"times its memory ({ours[1]:.2f} GB)",
    )
    yield (
        f'3 x {10 * records:,} records, with `memory = "8GB"`',
        seconds,
        f"the row above: {seconds / ours[0]:.1f} times its time. Peak memory {peak:.1f} GB",
    )
    theirs, ours = compare(pair * 3, '"estimate"')
    yield (
        f"3 x {records:,} records, corrected for missed links",
        ours[0],
        f"the script: {ours[0] / theirs[0]:.1f} times its time. Peak memory {ours[1]:.1f} GB",
    )


if __name__ == "__main__":
    measure(sys.argv[1], Path(sys.argv[2]))
