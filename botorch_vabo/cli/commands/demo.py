"""`vabo demo`: the case study of the VABO paper, on the example air conditioner on a hot day."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from botorch_vabo import _checks
from botorch_vabo._extras import needs_extra
from botorch_vabo.budget import Limit, LinearCost
from botorch_vabo.cli import _show
from botorch_vabo.cli._reply import Reply, check_picture
from botorch_vabo.problem import Trial
from botorch_vabo.report import facts, plot_overview, plot_traces
from botorch_vabo.study import Study

HORIZON, LIVE_HORIZON = 20, 12
UNITS = {
    "valve": "counts",
    "indoor_fan": "rpm",
    "outdoor_fan": "rpm",
    "power": "W",
    "t_discharge": "K",
}


def demo(args: Namespace) -> Reply:
    check_picture(args.output)
    budget = (300.0 if args.live else 10.0) if args.budget is None else args.budget
    _checks.non_negative("--budget", budget, infinite=True)
    _checks.whole_number("--seed", args.seed, minimum=0)
    with needs_extra("vcs"):
        import CoolProp  # noqa: F401
        import matplotlib  # noqa: F401
    from botorch_vabo.plants import VCS

    limit = Limit("t_discharge", upper=VCS.DISCHARGE_LIMIT, budget=budget)
    price, horizon = "Breaking that by s costs s^2", HORIZON
    if args.live:
        limit, horizon = replace(limit, cost=LinearCost(), per=60), LIVE_HORIZON
        price = "Each kelvin beyond that costs 1 a minute"
    study = Study(
        VCS.PARAMETERS,
        minimize="power",
        limits=[limit],
        home=VCS.START,
        horizon=horizon,
        seed=args.seed,
    )
    print(
        f"Tuning an air conditioner for the least power on a hot day, in {horizon} trials.\n"
        f"t_discharge should stay at or below {limit.upper:g} K. {price}, "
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

    if args.live:
        remarks = _live(study, show, args.seed)
    else:
        plant, remarks = VCS(**VCS.HOT_DAY), []
        show(study.add_observation(VCS.START, plant(VCS.START)))
        study.run(plant, progress=False, callback=show)
    (plot_traces if args.live else plot_overview)(study, units=UNITS).savefig(args.output, dpi=130)
    start = study.observations[0]
    best = study.best or start

    before, after = start.outcomes["power"], best.outcomes["power"]
    saved = (before - after) / before
    lines = [
        f"\nBest feasible settings: {_show.inline(best.parameters, UNITS, digits=5)}",
        f"Power saved: {100 * saved:.1f} % ({before:.1f} W to {after:.1f} W)",
        f"Budget spent: {study.spent['t_discharge']:.3g} of {limit.budget:g}",
        *remarks,
        *_show.ending(study),
        f"Picture saved to {args.output}",
    ]
    data = {**_show.status_data(study), "power_saved": saved, "picture": args.output}
    return Reply("\n".join(lines), data, _show.exit_code(study))


def _live(study: Study, show: Callable[[Trial], None], seed: int) -> list[str]:
    from botorch_vabo.live import VCSServer

    def after(trial: Trial) -> None:
        for each in (*study.observations[: trial.index == 0], trial):
            show(each)

    with VCSServer(seed) as server:
        study.run(server.plant(), progress=False, callback=after)
    return [
        f"By the plant's own account: {server.kelvin_minutes:.3g}",
        f"That took {server.now() / 3600:.1f} hours of its time, over OPC UA at {server.url}.",
    ]


def _line(first: str, *cells: str) -> str:
    widths = (8, 12, 13, 9, 13, 10, 10)
    return f"{first:>5}{''.join(map(str.rjust, cells, widths))}".rstrip()
