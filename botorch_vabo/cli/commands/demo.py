"""`vabo demo`: the case study of the VABO paper, on the example air conditioner on a hot day."""

from argparse import Namespace

from botorch_vabo import _checks
from botorch_vabo._extras import needs_extra
from botorch_vabo.budget import Limit
from botorch_vabo.cli import _show
from botorch_vabo.cli._reply import Reply, check_picture
from botorch_vabo.problem import Trial
from botorch_vabo.report import facts, plot_overview
from botorch_vabo.study import Study

HORIZON = 20
UNITS = {
    "valve": "counts",
    "indoor_fan": "rpm",
    "outdoor_fan": "rpm",
    "power": "W",
    "t_discharge": "K",
}


def main(args: Namespace) -> Reply:
    check_picture(args.output)
    _checks.non_negative("--budget", args.budget, infinite=True)
    _checks.whole_number("--seed", args.seed, minimum=0)
    with needs_extra("vcs"):
        import CoolProp  # noqa: F401
        import matplotlib  # noqa: F401
    from botorch_vabo.plants import VCS

    limit = Limit("t_discharge", upper=VCS.DISCHARGE_LIMIT, budget=args.budget)
    study = Study(
        VCS.PARAMETERS,
        minimize="power",
        limits=[limit],
        home=VCS.START,
        horizon=HORIZON,
        seed=args.seed,
    )
    print(
        f"Tuning an air conditioner for the least power on a hot day, in {HORIZON} trials.\n"
        f"t_discharge should stay at or below {limit.upper:g} K. Breaking that by s costs s^2, "
        f"from a budget of {limit.budget:g}.\n"
    )
    print(_line("trial", *UNITS, "cost", "spent"))
    print(_line("", *UNITS.values(), "", ""), flush=True)

    def show(trial: Trial) -> None:
        values = {**trial.parameters, **trial.outcomes}
        cells = [f"{values[name]:.2f}" if name in values else "failed" for name in UNITS]
        cost = 0.0 if trial.earlier else facts.charges(study)[trial.index]["t_discharge"]
        costs = f"{cost:.3g}", f"{study.spent['t_discharge']:.3g}"
        print(_line("start" if trial.earlier else str(trial.index), *cells, *costs), flush=True)

    plant = VCS(**VCS.HOT_DAY)
    start = study.add_observation(VCS.START, plant(VCS.START))
    show(start)
    best = study.run(plant, progress=False, callback=show) or start
    plot_overview(study, units=UNITS).savefig(args.output, dpi=130)

    before, after = start.outcomes["power"], best.outcomes["power"]
    saved = (before - after) / before
    lines = [
        f"\nBest feasible settings: {_show.inline(best.parameters, UNITS, digits=5)}",
        f"Power saved: {100 * saved:.1f} % ({before:.1f} W to {after:.1f} W)",
        f"Budget spent: {study.spent['t_discharge']:.3g} of {limit.budget:g}",
        *_show.ending(study),
        f"Picture saved to {args.output}",
    ]
    data = {**_show.status_data(study), "power_saved": saved, "picture": args.output}
    return Reply("\n".join(lines), data, _show.exit_code(study))


def _line(first: str, *cells: str) -> str:
    widths = (8, 12, 13, 9, 13, 10, 10)
    return f"{first:>5}{''.join(map(str.rjust, cells, widths))}".rstrip()
