"""Whole commands, from the start of the process to its end."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import crcdsl

TURNS = 21
IMPORTS = "import polars, formulaic; from statsmodels.genmod.generalized_linear_model import GLM"


def medians(commands):
    """They take turns. One that fails, as R does without its package, has no time."""
    times = {name: [] for name in commands}
    for name in list(commands) * (TURNS + 1):
        start = time.perf_counter()
        if not subprocess.run(commands[name], capture_output=True, check=False).returncode:
            times[name].append(time.perf_counter() - start)
    return {name: median(each[1:]) for name, each in times.items() if each}


def rows():
    with tempfile.TemporaryDirectory() as folder:
        table = crcdsl.example("hiv_children_2010")
        table.write_csv(path := Path(folder) / "table.csv")
        given = [str(path), "--sources", "DO,EPF,LABO", "--count", "n"]
        commands = {
            "imports": [sys.executable, "-c", IMPORTS],
            "fit": [sys.executable, "-m", "crcdsl", "fit", *given, "DO*EPF + LABO*EPF"],
            "estimate": [sys.executable, "-m", "crcdsl", "estimate", *given],
        }
        if shutil.which("Rscript"):
            fit = f'closedpCI.t(read.csv("{path}"), TRUE, mX = ~ c1*c2 + c2*c3)'
            commands["R"] = ["Rscript", "-e", f"library(Rcapture); {fit}"]
        found = medians(commands)
    ours = found["fit"]
    beside = f"importing Polars, formulaic and statsmodels: {ours / found['imports']:.2f} times"
    if "R" in found:
        beside += f". Rscript with Rcapture: {ours / found['R']:.1f} times"
    yield "`crcdsl fit`, whole process", ours, beside
    yield "`crcdsl estimate`, whole process", found["estimate"], ""
