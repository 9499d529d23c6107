"""Tables and figures, from the recorded runs alone."""

from pathlib import Path

from .. import live, population
from ..markdown import fill
from ..records import FIRST_FINAL_SEED, load_fronts, load_runs
from ._fronts import front_tables
from ._headline import headline_tables
from ._live import live_tables
from ._population import population_tables
from ._stats import at_zero_budget, quotable
from ._tables import summary, tables
from ._targets import further_targets, targets
from ._twins import twin_tables

__all__ = ["front_tables", "live_tables", "population_tables", "summary", "write_report"]

_SUMMARY = ("headline", "sets", "peers", "twins", "fronts")  # the rest are by problem


def write_report(results: Path, docs: Path) -> str:
    """Update the benchmark pages and their figures. Development seeds are left out.

    Returns:
        The tables of the targets, which are for developers and in no page.
    """
    from ._figures import draw_figures

    runs = [run for run in load_runs(results) if run.seed >= FIRST_FINAL_SEED]
    runs += [at_zero_budget(run) for run in runs if run.method == "safeopt"]
    runs = quotable(sorted(runs, key=lambda run: run.job))
    if not runs:
        raise ValueError(f"{results} holds no run with a seed from {FIRST_FINAL_SEED} up.")
    fronts = quotable([run for run in load_fronts(results) if run.seed >= FIRST_FINAL_SEED])
    found = headline_tables(runs) | tables(runs) | twin_tables(runs) | front_tables(fronts)
    verdicts = [targets(runs), further_targets(runs), found.pop("front targets")]
    fill(docs / "benchmarks.md", {name: found.pop(name) for name in _SUMMARY})
    fill(docs / "benchmark-tables.md", found)
    generated = population.load(results)
    fill(docs / "population.md", population_tables(generated))
    fill(docs / "live-benchmarks.md", live_tables(live.load(results)))
    draw_figures(runs, generated, docs / "img")
    return "\n\n".join(verdicts)
