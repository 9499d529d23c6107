"""A study that is fed with rows, and the text in which Xopt stores both."""

import json
import math
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from numbers import Real
from statistics import fmean
from typing import Any, Self

from gest_api.vocs import VOCS

from botorch_vabo.problem import Parameter, Problem, Trial
from botorch_vabo.storage import Json, differences, encode_problem, strict_json
from botorch_vabo.study import Study, events_of, record_of, revise_to, study_of

FORMAT_VERSION = 1
_SAME_SETTING = 1e-3  # of a range: a host may round a setting, or keep it in 32 bits
_SAME_VALUE = {"rel_tol": 2e-7, "abs_tol": 1e-10}  # 32 bits, and the ten decimals that Xopt stores

Row = Mapping[str, Any]


@dataclass
class Campaign:
    """The one ledger is the study's.

    Attributes:
        terms: The problem as the generator last gave it to the study.
        constants: Those of the VOCS, as texts.
        rows: Those that were taken in or refused, by which a host's stored data is known again.
        held: How many rows the host's data has. Badger empties that for each run.
    """

    study: Study
    terms: Json
    constants: dict[str, str] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)
    held: int = 0

    @classmethod
    def of(cls, study: Study) -> Self:
        return cls(study, _terms_of(record_of(study).problem))

    def dumps(self) -> str:
        """One word, which no editor or YAML parser alters; empty while nothing has happened."""
        if len(events := events_of(self.study)) == 1:
            return ""
        text = strict_json(
            {k: v for k, v in vars(self).items() if k != "study"} | {"events": events}
        )
        return f"vabo{FORMAT_VERSION}.{b64encode(zlib.compress(text.encode())).decode()}"

    @classmethod
    def loads(cls, text: str) -> Self:
        label, _, packed = text.partition(".")
        if (version := label.removeprefix("vabo")).isdecimal() and int(version) > FORMAT_VERSION:
            raise ValueError(
                f"The generator was saved in format {version}, and this botorch_vabo reads formats "
                f"up to {FORMAT_VERSION}. Upgrade botorch_vabo."
            )
        try:
            data = json.loads(zlib.decompress(b64decode(packed)))
        except (ValueError, zlib.error):
            raise ValueError(
                "The generator's `journal` is damaged or cut short, so what was spent is not "
                "known. Load an earlier dump."
            ) from None
        return cls(study_of(data.pop("events")), **data)

    def follow(self, fresh: Study, vocs: VOCS) -> None:
        """Take the terms of a study without data, and keep the ledger."""
        old, new = record_of(self.study).problem, record_of(fresh).problem
        constants = {name: str(constant.value) for name, constant in vocs.constants.items()}
        if len(events_of(self.study)) == 1:
            self.constants = constants
            if fresh.seed != self.study.seed or _terms_of(new) != self.terms:
                self.study = fresh
        elif constants != self.constants:
            raise ValueError(
                f"The data holds for the constants {self.constants}, and says nothing of "
                f"{constants}. Make one that changes a contextual variable of a new generator."
            )
        elif fresh.seed != self.study.seed:
            raise ValueError(
                f"The `seed` is {self.study.seed}, and cannot change once there is data."
            )
        elif changes := differences(old, new):
            if _terms_of(old) != self.terms:
                changed = ", ".join(".".join(key) for key in changes)
                raise ValueError(
                    f"The study was revised behind its generator. Give the generator the same "
                    f"terms: {changed}."
                )
            revise_to(self.study, new, {}, "The generator's terms were changed.")
        self.terms = _terms_of(record_of(self.study).problem)

    def evaluations(self, vocs: VOCS, rows: Sequence[Row]) -> Iterator[Row]:
        """One row for each. Xopt makes several of an evaluation that returns a list."""

        def evaluation(row: Row) -> object:
            key = [row.get(name) for name in ("xopt_runtime", "_id", *vocs.variables)]
            return object() if key[0] is None else key

        for _, group in groupby(rows, evaluation):
            shots, record = list(group), record_of(self.study)
            self.rows += [_kept(vocs, shot) for shot in shots]
            gaps = [_gap(record.problem, t.parameters, shots[0]) for t in record.accounts.open]
            # A vectorized evaluator gives one runtime to a batch, which may repeat a point.
            is_batch = sum(gap <= _SAME_SETTING for gap in gaps) > 1
            yield from shots if is_batch or len(shots) == 1 else [_merged(record.problem, shots)]

    def take(self, vocs: VOCS, row: Row) -> None:
        """Until a trial is proposed, rows are free. A `ValueError` means that it is not in."""
        study, record = self.study, record_of(self.study)
        problem = record.problem
        for name, constant in vocs.constants.items():
            if _is_given(row.get(name)) and not _is_same(row[name], constant.value):
                raise ValueError(f"The constant {name!r} is {constant.value!r}, not {row[name]!r}.")
        settings, context = (
            {name: row[name] for name in names if _is_given(row.get(name))}
            for names in (problem.parameters, problem.contexts)
        )
        readings = {k: row[k] for k in problem.outcomes if _is_number(row.get(k))}
        variances = {name: row.get(f"{name}_var", -1) for name in readings}
        noise = {k: math.sqrt(v) for k, v in variances.items() if _is_number(v) and v >= 0}
        reason = _why_failed(row, [name for name in problem.outcomes if name not in readings])
        told: dict[str, Any] = {"context": context, "noise": noise}
        if not record.trials:
            study.add_observation(settings, readings, failed=bool(reason), **told)
        elif (trial := self._proposal_for(row)) is None:
            if reason:  # such a row may lack even the conditions
                told["context"] = {**(record.conditions or {}), **context}
            study.add_trial(settings, readings, failed=bool(reason), reason=reason, **told)
        elif reason:
            study.fail(trial, readings, applied=settings, reason=reason, **told)
        else:
            study.tell(trial, readings, applied=settings, **told)

    def _proposal_for(self, row: Row) -> Trial | None:
        """The pending trial with the row's `_id` or, without one, with its settings."""
        record = record_of(self.study)
        if _is_given(index := row.get("_id")):
            if index not in range(len(record.trials)):
                raise ValueError(f"No point was suggested with the `_id` {index!r}.")
            return next((t for t in record.accounts.open if t.index == index), None)
        gaps = {t.index: _gap(record.problem, t.parameters, row) for t in record.accounts.open}
        near = [trial for trial in record.accounts.open if gaps[trial.index] <= _SAME_SETTING]
        return min(near, key=lambda trial: gaps[trial.index], default=None)

    def unknown(self, vocs: VOCS, rows: Sequence[Row]) -> list[Row]:
        """Those of a host's whole data that were not taken in. Each known one counts once."""
        record = record_of(self.study)
        corrected = (record.experiments[key] for key in record.amended)
        mended = [_kept(vocs, {**t.parameters, **t.context, **t.outcomes}) for t in corrected]
        left, found = [*self.rows, *mended], []
        for row in rows:
            kept = _kept(vocs, row)
            same = (
                k for k, old in enumerate(left) if all(_is_same(kept.get(n), old[n]) for n in old)
            )
            if (place := next(same, None)) is None:
                found.append(row)
            else:
                del left[place]
        return found


def plain(row: Row) -> dict[str, Any]:
    """Without the scalars of NumPy and torch, and with None for a gap."""
    values = {
        name: value.item() if hasattr(value, "item") and math.prod(value.shape) == 1 else value
        for name, value in row.items()
    }
    return {name: value if _is_given(value) else None for name, value in values.items()}


def _merged(problem: Problem, shots: Sequence[Row]) -> Row:
    """The worst shot of a constraint, and the mean of any other outcome."""
    row = dict(shots[0])
    for name in problem.outcomes:
        values = [shot[name] for shot in shots if _is_number(shot.get(name))]
        low, high = problem.band_for(name)
        worst = max(values, key=lambda value: max(value - high, low - value), default=None)
        if len(values) < len(shots):  # with a gap among them, only a violation is believed
            row[name] = None if worst is None or low <= worst <= high else worst
        else:
            row[name] = worst if problem.limits_on(name) else fmean(values)
    return row


def _terms_of(problem: Problem) -> Json:
    return json.loads(strict_json(encode_problem(problem)))


def _why_failed(row: Row, unread: Sequence[str]) -> str:
    if _is_given(error := row.get("xopt_error")) and error:
        traceback = str(row.get("xopt_error_str") or "").strip().splitlines()
        return traceback[-1] if traceback else "It failed."
    return f"There is no finite reading of {', '.join(unread)}." if unread else ""


def _gap(problem: Problem, settings: Row, row: Row) -> float:
    """The largest difference, as a share of a knob's range."""
    gaps = [0.0]
    for name, knob in problem.parameters.items():
        if isinstance(knob, Parameter) and _is_number(value := row.get(name)):
            gaps.append(abs(value - settings[name]) / (knob.high - knob.low))
        elif not _is_same(row.get(name), settings[name]):
            return math.inf
    return max(gaps)


def _kept(vocs: VOCS, row: Row) -> dict[str, Any]:
    values = {k: row.get(k) for k in (*vocs.variables, *vocs.objectives, *vocs.constraints)}
    return {k: v if isinstance(v, str) or _is_number(v) else None for k, v in values.items()}


def _is_same(one: Any, other: Any) -> bool:
    if _is_number(one) and _is_number(other):
        return math.isclose(one, other, **_SAME_VALUE)
    return str(one) == str(other)


def _is_number(value: Any) -> Any:
    return isinstance(value, Real) and math.isfinite(value)


def _is_given(value: Any) -> bool:
    return value is not None and str(value) not in ("nan", "<NA>")
