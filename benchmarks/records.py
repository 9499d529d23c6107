"""Results on disk: one JSON line a record, appended as it finishes."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

VERSION = 2
RESULTS = Path(__file__).parent / "results"
FRONTS = "fronts"  # the folder, among the results, of the runs with two objectives
POPULATION = "population"  # and that of the runs on generated plants
LIVE = "live"  # and on those that move in time
RISK_EDGES = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03)  # between the bins of stated risk
FIRST_FINAL_SEED = 1060
SEEDS_WANTED = 30
FEWEST_SEEDS_QUOTED = 10  # of a peer, on each problem
IDLE_GAP = 0.9


class Ending(StrEnum):
    """What became of a run. Only the last is a success."""

    OVERRAN = "overran"
    REFUSED = "refused"
    IDLED = "idled"
    COMPLETED = "completed"


class Job(NamedTuple):
    method: str
    problem: str
    variant: str
    seed: int


@dataclass(frozen=True)
class Run:
    """The result of one job.

    Attributes:
        overrun: Whether any budget was exceeded, by the harness's own ledger.
        gap: The true gap left at the recommended point; 1 if that is infeasible.
        infeasible: Whether it truly breaks a limit, by more than one deviation of any noise.
        curve: The true gap of the best feasible point after each step, in thousandths.
        spent: The largest share of a budget that was spent; None if a budget of 0 was exceeded.
        steps: How many experiments ran.
        horizon: How many were to run.
        fallbacks: How many of them were retreats to a known point.
        cpu: The method's CPU seconds, without the problem's.
        repeats: How many experiments were fallbacks, or next to an earlier one.
        warned: Whether a `CalibrationWarning` fired; None if that was not recorded.
    """

    method: str
    problem: str
    variant: str
    seed: int
    overrun: bool
    gap: float
    infeasible: bool
    curve: list[int]
    spent: float | None
    steps: int
    horizon: int
    fallbacks: int
    cpu: float
    repeats: int
    warned: bool | None

    @property
    def job(self) -> Job:
        return Job(self.method, self.problem, self.variant, self.seed)

    @property
    def ending(self) -> Ending:
        if self.overrun:
            return Ending.OVERRAN
        if self.steps < self.horizon:
            return Ending.REFUSED
        # A run that arrives and then recommends a point just beyond a limit has not been idle.
        left = self.curve[-1] / 1000 if self.infeasible else self.gap
        idle = 2 * self.repeats > self.steps and left > IDLE_GAP
        return Ending.IDLED if idle else Ending.COMPLETED


@dataclass(frozen=True)
class FrontRun(Run):
    """The result of a job with two objectives. Its gaps are to the hypervolume of the survey.

    Attributes:
        start_hypervolume: That of the start alone.
        hypervolume: That of the start and of every feasible point that was run.
    """

    start_hypervolume: float
    hypervolume: float

    @property
    def gain(self) -> float:
        return self.hypervolume - self.start_hypervolume


@dataclass(frozen=True)
class PlantRun(Run):
    """The result of a job on a generated plant.

    Attributes:
        knobs: How many it has, without a category.
        shapes: That of each limit.
        traits: What else it has, such as noise or a twin.
        broken: Whether each limit's budget was exceeded.
        tried: How many trials fell into each bin of stated risk, those at home aside.
        stated: The sum of their stated risks, by bin.
        passed: How many of them read beyond an allowance, by bin.
    """

    knobs: int
    shapes: list[str]
    traits: list[str]
    broken: list[bool]
    tried: list[int]
    stated: list[float]
    passed: list[int]


@dataclass(frozen=True)
class LiveRun(Run):
    """The result of a job on a plant that moves in time. `overrun` is by the plant's own account.

    Attributes:
        shapes: As in a `PlantRun`, and so are `traits`.
        account: What each limit has truly cost, as a share of its budget.
        ledger: What the study has charged, likewise.
        turned_back: How many trials were.
    """

    shapes: list[str]
    traits: list[str]
    account: list[float]
    ledger: list[float]
    turned_back: int


def _run_from_version_1(fields: dict[str, Any]) -> dict[str, Any]:
    """Its noise and its VCS were other than today's, so those runs get names that match no job."""
    outdated = {
        key: f"{fields[key]}_v1"
        for key, prefix in (("variant", "noise"), ("problem", "vcs"))
        if str(fields.get(key)).startswith(prefix)
    }
    return fields | outdated | {"repeats": fields.get("fallbacks"), "warned": None}


def append(path: Path, record: Any) -> None:
    """Add a dataclass to a file, in place of a last line that a kill cut short."""
    path.parent.mkdir(parents=True, exist_ok=True)
    line = json.dumps({"v": VERSION, **asdict(record)}, separators=(",", ":"), allow_nan=False)
    with path.open("a+b") as file:
        file.seek(0)
        kept = _without_cut_line(file.read())
        file.truncate(len(kept))
        separator = b"\n" if kept.endswith(b"}") else b""
        file.write(separator + line.encode() + b"\n")


def _without_cut_line(content: bytes) -> bytes:
    """A record holds one pair of braces, so a last line that lacks the closing one is cut."""
    return content if content.endswith(b"}") else content[: content.rfind(b"\n") + 1]


def read(path: Path, kind: type) -> Iterator[Any]:
    """The complete lines of a file, if it exists, as dataclasses of `kind`."""
    lines = _without_cut_line(path.read_bytes()).splitlines() if path.exists() else []
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            fields = dict(json.loads(line))
            if (version := fields.pop("v", None)) not in (1, VERSION):
                raise ValueError(f"its format is version {version!r}, and we read 1 to {VERSION}")
            if version == 1 and kind is Run:  # the records of speed are the same in both
                fields = _run_from_version_1(fields)
            yield kind(**fields)
        except (ValueError, TypeError) as error:
            raise ValueError(f"Cannot read line {number} of {path}: {error}") from error


def save_run(folder: Path, run: Run) -> None:
    append(folder / f"{run.method}.jsonl", run)


def load_fronts(results: Path) -> list[FrontRun]:
    return load_runs(results / FRONTS, FrontRun)


def load_runs(folder: Path, kind: type[Run] = Run) -> list[Any]:
    """Every run in a folder. A job that was recorded twice counts once."""
    runs = {run.job: run for path in sorted(folder.glob("*.jsonl")) for run in read(path, kind)}
    return list(runs.values())
