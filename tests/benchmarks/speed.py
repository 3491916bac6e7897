"""The table of docs/speed.md, in one run: python tests/benchmarks/speed.py [PART ...]

It takes about an hour on two cores. A peer that is not installed is left out.
"""

import sys

import many_lists
import rerun
import small_areas
import wide_files

import linkage
import many_levels
import probabilistic
import search
import start_up

PARTS = (
    start_up,
    rerun,
    search,
    many_levels,
    small_areas,
    wide_files,
    many_lists,
    linkage,
    probabilistic,
)

if __name__ == "__main__":
    print("| work | crcdsl | beside |\n| --- | --- | --- |")
    for part in (each for each in PARTS if not sys.argv[1:] or each.__name__ in sys.argv):
        for name, seconds, beside in part.rows():
            print(f"| {name} | {seconds:.{2 if seconds < 10 else 1}f} s | {beside} |", flush=True)
