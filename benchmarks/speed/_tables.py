"""The speed tables, from the recorded measurements alone."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from statistics import median

from ..markdown import fill, table, verdict
from ..records import read
from ._cases import (
    FEATURE_SIZES,
    LARGE,
    MEDIUM,
    SIZES,
    SMALL,
    TENFOLD,
    Size,
    Solve,
    Timing,
    solves_file,
    timings_file,
)

_LABELS = {
    "vabo": "botorch_vabo",
    "optuna": "Optuna",
    "cei": "Plain CEI",
    "stock": "Stock SLSQP",
    "ax": "Ax default",
    "vabo_ax": "Ax with `use_vabo`",
}
_FEATURES = {
    "vabo": "One objective",
    "vabo_parts": "`worst_of` with 49 readings, the most",
    "vabo_front": "Two objectives",
    "vabo_twin": "A twin with 200 runs",
    "vabo_large_twin": "A twin with 2,000 runs",
}
_READINGS = {"Exact": "", "Noisy": "_noise"}  # the ending of the methods' names
_FOR_DEVELOPERS = ("targets", "values", "memory")  # printed, and not part of the manual
_TOLERANCE = 0.01
Timings = Mapping[tuple[str, Size], Timing]


def _seconds(timing: Timing) -> str:
    return f"{timing.typical:.3g}" if timing.seconds else f"> {timing.cap:g}"


def _value(timing: Timing) -> str:
    if timing.log_cei is None:
        return "–"
    return f"{timing.log_cei:.2f}" + ("" if timing.admissible else " †")


def _grid(timings: Timings, show: Callable[[Timing], str]) -> str:
    rows = [
        [
            *map(str, size),
            *(show(timings[m, size]) if (m, size) in timings else "–" for m in _LABELS),
        ]
        for size in SIZES
        if any((method, size) in timings for method in _LABELS)
    ]
    return table(["Parameters", "Limits", "Observations", *_LABELS.values()], rows)


def _against_optuna(timings: Timings) -> str:
    rows = []
    for (label, ending), size in product(_READINGS.items(), (SMALL, MEDIUM)):
        ours, theirs = (timings.get((name + ending, size)) for name in ("vabo", "optuna"))
        if ours and theirs and ours.seconds and theirs.seconds:
            ratio = f"{ours.typical / theirs.typical:.2f}"
            rows.append([label, str(size.observations), _seconds(ours), _seconds(theirs), ratio])
    return table(["Readings", "Observations", "botorch_vabo, s", "Optuna, s", "Ratio"], rows)


def _features(timings: Timings) -> str:
    rows = [
        [
            label,
            str(size.observations),
            f"{timing.seconds[0]:.3g}" if timing.seconds else "–",
            _seconds(timing),
            str(timing.megabytes),
        ]
        for method, label in _FEATURES.items()
        for size in FEATURE_SIZES.get(method, (SMALL, TENFOLD))
        if (timing := timings.get((method, size)))
    ]
    return table(["Study", "Observations", "First, s", "Later ones, s", "Peak MB"], rows)


def _ratio(timings: Timings, ours: str, peer: str, size: Size, most: float) -> list[str]:
    measure = f"Time of {_LABELS[ours]} over {_LABELS[peer]}, {size.observations} observations"
    if (ours, size) not in timings or (peer, size) not in timings:
        return [measure, f"≤ {most:g}", "–", verdict(None)]
    mine, theirs = timings[ours, size], timings[peer, size]
    ratio = mine.typical / theirs.typical
    if not mine.seconds:
        return [measure, f"≤ {most:g}", "reached the cap", verdict(False)]
    if not theirs.seconds:  # only an upper bound, which can confirm a target but not refute it
        return [measure, f"≤ {most:g}", f"< {ratio:.3g}", verdict(ratio <= most or None)]
    return [measure, f"≤ {most:g}", f"{ratio:.3g}", verdict(ratio <= most)]


def _as_good(solves: Sequence[Solve]) -> list[bool]:
    return [solve.ours >= solve.stock - _TOLERANCE for solve in solves if solve.stock is not None]


def _share(measure: str, flags: Sequence[bool], least: float) -> list[str]:
    met = sum(flags) >= least * len(flags) if flags else None
    target = "all" if least == 1 else f"≥ {100 * least:g} %"
    return [measure, target, f"{sum(flags)}/{len(flags)}" if flags else "–", verdict(met)]


def _targets(timings: Timings, solves: Sequence[Solve]) -> Iterator[list[str]]:
    for most in (1, 0.5):
        yield _ratio(timings, "vabo", "optuna", SMALL, most)
        yield _ratio(timings, "vabo", "optuna", MEDIUM, most)
    yield _ratio(timings, "vabo", "optuna", LARGE, 1)
    yield _ratio(timings, "vabo", "stock", SMALL, 1 / 20)
    yield _ratio(timings, "vabo_ax", "ax", SMALL, 1)
    large = timings.get(("vabo", LARGE))
    shown, met = (f"{large.megabytes} MB", large.megabytes < 2000) if large else ("–", None)
    yield ["Peak memory, 2000 observations", "< 2000 MB", shown, verdict(met)]
    yield _share("Solutions that are admissible", [solve.admissible for solve in solves], 1)
    yield _share("Log CEI within 0.01 of SLSQP's, or better", _as_good(solves), 0.95)


def _quality(solves: Sequence[Solve]) -> str:
    rows = []
    if leads := [solve.ours - solve.stock for solve in solves if solve.stock is not None]:
        rows.append(
            [
                f"{sum(_as_good(solves))}/{len(leads)}",
                f"{min(leads):+.3f} to {max(leads):+.3f}",
                str(len(solves) - len(leads)),
                f"{median(solve.our_seconds for solve in solves):.3f}",
                f"{median(solve.stock_seconds for solve in solves):.2f}",
            ]
        )
    header = ["As good", "Our log CEI minus SLSQP's", "SLSQP failed", "Our s", "SLSQP s"]
    return table(header, rows)


def speed_tables(folder: Path) -> dict[str, str]:
    """Each table under the name of its markers."""
    timings = {(t.method, Size(*t.size)): t for t in read(timings_file(folder), Timing)}
    solves = list(read(solves_file(folder), Solve))
    return {
        "targets": table(["Measure", "Target", "Measured", "Verdict"], _targets(timings, solves)),
        "optuna": _against_optuna(timings),
        "features": _features(timings),
        "seconds": _grid(timings, _seconds),
        "values": _grid(timings, _value),
        "memory": _grid(timings, lambda timing: str(timing.megabytes)),
        "quality": _quality(solves),
    }


def write_speed_page(folder: Path, docs: Path) -> None:
    shown = {k: v for k, v in speed_tables(folder).items() if k not in _FOR_DEVELOPERS}
    fill(docs / "speed.md", shown)
