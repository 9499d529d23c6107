"""The command line: ``python -m benchmarks [run|report|speed|fronts|population|live|risk]``."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from . import fronts, live, population
from .methods import METHODS
from .problems import OPEN, PROBLEMS, SETS, VARIANTS
from .records import FIRST_FINAL_SEED, RESULTS, SEEDS_WANTED, Job, load_fronts, load_runs
from .runner import plan, run_all

_ROOT = Path(__file__).parent.parent
_SCRATCH = _ROOT / "build" / "benchmarks"
_FINAL_SEEDS = range(FIRST_FINAL_SEED, FIRST_FINAL_SEED + SEEDS_WANTED)


def seed_range(text: str) -> range:
    first, colon, stop = text.partition(":")
    seeds = range(int(first), int(stop) if colon else int(first) + 1)
    if not seeds or seeds.start < 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range of seeds such as 0:10")
    return seeds


def problems_named(names: Sequence[str]) -> list[str]:
    """With each set replaced by its members, and no problem twice."""
    return list(dict.fromkeys(member for name in names for member in SETS.get(name, [name])))


def _add_run_options(run: argparse.ArgumentParser, seeds: range = _FINAL_SEEDS) -> None:
    default = f"{seeds.start}:{seeds.stop}"
    run.add_argument("--seeds", type=seed_range, help=f"FIRST:STOP or one seed; default {default}")
    run.add_argument("--workers", type=int, default=os.cpu_count(), help="processes of one thread")
    run.add_argument("--out", type=Path, help="results folder; default benchmarks/results")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    commands = parser.add_subparsers(required=True)

    run = commands.add_parser("run", help="run what the results lack (the default command)")
    run.set_defaults(command=_run)
    run.add_argument("--methods", nargs="+", choices=METHODS)
    run.add_argument(
        "--problems",
        nargs="+",
        choices=[*SETS, *PROBLEMS],
        metavar="NAME",
        help=f"problems, or the sets {', '.join(SETS)}; default all but held_out",
    )
    run.add_argument("--variants", nargs="+", choices=VARIANTS)
    _add_run_options(run)
    run.add_argument("--quick", action="store_true", help="two seeds of two problems, to build/")
    run.epilog = "Other commands: report, speed, fronts, population, live, risk."

    report = commands.add_parser("report", help="write tables and figures from the results")
    report.set_defaults(command=_report)
    report.add_argument("--results", type=Path, default=RESULTS)
    report.add_argument("--docs", type=Path, default=_ROOT / "docs")

    speed = commands.add_parser("speed", help="time one suggestion, side by side with peers")
    speed.set_defaults(command=_speed)
    speed.add_argument("--quick", action="store_true", help="one slice and few cases, to build/")
    speed.add_argument("--out", type=Path, help="results folder; default benchmarks/results")
    speed.add_argument("--methods", nargs="+", help="measure only these, or 'quality'")
    speed.add_argument("--again", action="store_true", help="replace what was measured before")
    speed.add_argument("--cap", type=float, default=15.0, help="CPU seconds for a suggestion")

    front = commands.add_parser("fronts", help="run what the results lack on two objectives")
    front.set_defaults(command=_fronts)
    front.add_argument("--methods", nargs="+", choices=fronts.METHODS, default=fronts.METHODS)
    front.add_argument("--problems", nargs="+", choices=fronts.PROBLEMS, default=fronts.PROBLEMS)
    _add_run_options(front)
    front.add_argument("--show", action="store_true", help="print the folder's tables; run nothing")

    plants = commands.add_parser("population", help="run what the results lack on generated plants")
    plants.set_defaults(command=_population)
    _add_run_options(plants, population.FRESH_SEEDS)
    plants.add_argument("--show", action="store_true", help="print their tables; run nothing")

    moving = commands.add_parser("live", help="run what the results lack on plants in time")
    moving.set_defaults(command=_live)
    moving.add_argument("--methods", nargs="+", choices=live.METHODS, default=live.METHODS[:2])
    moving.add_argument("--charges", nargs="+", choices=live.CHARGES, default=live.CHARGES)
    moving.add_argument("--named", nargs="+", choices=live.NAMED, help="these plants instead")
    _add_run_options(moving, live.FRESH_SEEDS)

    risk = commands.add_parser("risk", help="fit the package's risk to generated plants")
    risk.set_defaults(command=_risk)
    risk.add_argument("--workers", type=int, default=os.cpu_count(), help="processes of one thread")
    return parser


def _run(args: argparse.Namespace) -> int:
    from .report import summary

    if args.quick:
        defaults = ("vabo", "safeopt"), ("gramacy", "gp3"), ("base",), range(2)
    else:
        defaults = METHODS, OPEN, VARIANTS, _FINAL_SEEDS
    chosen = args.methods, problems_named(args.problems or []), args.variants, args.seeds
    jobs = plan(*(given or default for given, default in zip(chosen, defaults, strict=True)))
    if not jobs:
        raise ValueError("None of these methods runs on these problems in these variants.")
    folder = args.out or (_SCRATCH if args.quick else RESULTS)
    failed = run_all(jobs, folder, args.workers)
    wanted = set(jobs)
    print(summary([run for run in load_runs(folder) if run.job in wanted]))
    return _exit_code(failed)


def _fronts(args: argparse.Namespace) -> int:
    from .report import front_tables

    folder, seeds = args.out or RESULTS, args.seeds or _FINAL_SEEDS
    failed = []
    if not args.show:
        failed = fronts.run_fronts(args.methods, args.problems, seeds, folder, args.workers)
    print("\n\n".join(front_tables(load_fronts(folder)).values()))
    return _exit_code(failed)


def _population(args: argparse.Namespace) -> int:
    from .report import population_tables

    folder, seeds = args.out or RESULTS, args.seeds or population.FRESH_SEEDS
    failed = [] if args.show else population.run_population(seeds, folder, args.workers)
    print("\n\n".join(population_tables(population.load(folder, seeds)).values()))
    return _exit_code(failed)


def _live(args: argparse.Namespace) -> int:
    from .report import live_tables

    folder, seeds = args.out or RESULTS, args.seeds or live.FRESH_SEEDS
    if args.named:
        if live.METHODS[2] in args.methods:
            raise ValueError("The named plants run watched or blind.")
        failed = live.run_named(args.methods, args.named, seeds, folder, args.workers)
    else:
        failed = live.run_live(args.methods, args.charges, seeds, folder, args.workers)
    print("\n\n".join(live_tables(live.load(folder, seeds)).values()))
    return _exit_code(failed)


def _risk(args: argparse.Namespace) -> int:
    from .live import risk as watching
    from .population.risk import fit_risk, write

    write(fit_risk(_ROOT / "build" / "risk", args.workers))
    watching.write(watching.fit_watching(args.workers))
    return 0


def _exit_code(failed: Sequence[Job]) -> int:
    if failed:
        print(f"{len(failed)} runs failed and are not recorded.", file=sys.stderr)
    return 1 if failed else 0


def _report(args: argparse.Namespace) -> int:
    from .report import write_report
    from .speed import write_speed_page

    print(write_report(args.results, args.docs))
    write_speed_page(args.results, args.docs)
    return 0


def _speed(args: argparse.Namespace) -> int:
    from .speed import measure_all, speed_tables, write_speed_page

    folder = args.out or (_SCRATCH if args.quick else RESULTS)
    measure_all(folder, args.methods, quick=args.quick, again=args.again, cap=args.cap)
    print("\n\n".join(speed_tables(folder).values()))
    if folder == RESULTS:
        write_speed_page(folder, _ROOT / "docs")
    return 0


def main(arguments: Sequence[str]) -> int:
    if not arguments or arguments[0].startswith("-"):
        arguments = ["run", *arguments]
    args = _parser().parse_args(arguments)
    try:
        return args.command(args)
    except ValueError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
