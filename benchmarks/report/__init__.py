"""Tables and figures, from the recorded runs alone."""

from pathlib import Path

from ..markdown import fill
from ..records import FIRST_FINAL_SEED, load_fronts, load_runs
from ._fronts import front_tables
from ._stats import at_zero_budget
from ._tables import summary, tables
from ._targets import further_targets, targets
from ._twins import twin_tables

__all__ = ["front_tables", "summary", "write_report"]


def write_report(results: Path, docs: Path) -> None:
    """Update ``benchmarks.md`` and its figures. Development seeds are left out."""
    from ._figures import draw_figures

    runs = [run for run in load_runs(results) if run.seed >= FIRST_FINAL_SEED]
    runs += [at_zero_budget(run) for run in runs if run.method == "safeopt"]
    runs.sort(key=lambda run: run.job)
    if not runs:
        raise ValueError(f"{results} holds no run with a seed from {FIRST_FINAL_SEED} up.")
    verdicts = {"targets": targets(runs), "further targets": further_targets(runs)}
    fronts = [run for run in load_fronts(results) if run.seed >= FIRST_FINAL_SEED]
    fill(docs / "benchmarks.md", verdicts | tables(runs) | twin_tables(runs) | front_tables(fronts))
    draw_figures(runs, docs / "img")
