"""A study that is fed with rows, and the text in which Xopt stores both."""

import json
import math
import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

from gest_api.vocs import VOCS

from botorch_vabo.problem import Parameter, Problem, Trial
from botorch_vabo.storage import Json, differences, encode_problem, strict_json
from botorch_vabo.study import Study, events_of, record_of, revise_to, study_of

FORMAT_VERSION = 1
_SAME_SETTING = 1e-3  # of a range: a host may round a setting, or keep it in 32 bits
_SAME_VALUE = 1e-9  # Xopt stores its data with ten decimals

Row = Mapping[str, Any]


@dataclass
class Campaign:
    """The one ledger is the study's.

    Attributes:
        terms: The problem as the generator last gave it to the study.
        rows: Those that were taken in, by which a host's stored data is known again.
        held: How many rows the host's data has. Badger empties that for each run.
    """

    study: Study
    terms: Json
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
            {"events": events, "terms": self.terms, "rows": self.rows, "held": self.held}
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
        return cls(study_of(data["events"]), data["terms"], data["rows"], data["held"])

    def follow(self, fresh: Study) -> None:
        """Take the terms of a study without data, and keep the ledger."""
        old, new = record_of(self.study).problem, record_of(fresh).problem
        if len(events_of(self.study)) == 1:
            self.study = fresh
        elif fresh.seed != self.study.seed:
            raise ValueError(
                f"The `seed` is {self.study.seed}, and cannot change once there is data."
            )
        elif differences(old, new):
            if _terms_of(old) != self.terms:
                changed = ", ".join(".".join(key) for key in differences(old, new))
                raise ValueError(
                    f"The study was revised behind its generator. Give the generator the same "
                    f"terms: {changed}."
                )
            revise_to(self.study, new, {}, "The generator's terms were changed.")
        self.terms = _terms_of(record_of(self.study).problem)

    def take(self, vocs: VOCS, row: Row) -> None:
        """Until a trial is proposed, rows are free. A `ValueError` means that it is not in."""
        study, problem = self.study, record_of(self.study).problem
        for name, constant in vocs.constants.items():
            if _is_given(row.get(name)) and not _is_same(row[name], constant.value):
                raise ValueError(f"The constant {name!r} is {constant.value!r}, not {row[name]!r}.")
        settings, context = (
            {name: row[name] for name in names if _is_given(row.get(name))}
            for names in (problem.parameters, problem.contexts)
        )
        readings = {k: row[k] for k in problem.outcomes if _is_number(row.get(k))}
        variances = {name: row.get(f"{name}_var") for name in readings}
        noise = {k: math.sqrt(v) for k, v in variances.items() if _is_number(v) and v >= 0}
        reason = _why_failed(row, [name for name in problem.outcomes if name not in readings])
        told: dict[str, Any] = {"context": context, "noise": noise}
        trial = self.proposal_for(row)
        self.rows.append(_kept(vocs, row))  # first, since a warning may be raised once it is in
        try:
            if trial is not None and reason:
                study.fail(trial, readings, applied=settings, reason=reason, **told)
            elif trial is not None:
                study.tell(trial, readings, applied=settings, **told)
            elif record_of(study).trials:
                if reason:  # such a row may lack even the conditions
                    told["context"] = {**(record_of(study).conditions or {}), **context}
                study.add_trial(settings, readings, failed=bool(reason), reason=reason, **told)
            else:
                study.add_observation(settings, readings, failed=bool(reason), **told)
        except ValueError:
            self.rows.pop()
            raise

    def proposal_for(self, row: Row) -> Trial | None:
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
        left, found = list(self.rows), []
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
    """Without NumPy's scalars, and with None for a gap."""
    values = {k: v.item() if getattr(v, "size", None) == 1 else v for k, v in row.items()}
    return {name: value if _is_given(value) else None for name, value in values.items()}


def _terms_of(problem: Problem) -> Json:
    return json.loads(strict_json(encode_problem(problem)))


def _why_failed(row: Row, unread: Sequence[str]) -> str:
    if _is_given(error := row.get("xopt_error")) and error:
        return (
            "".join(str(row.get("xopt_error_str") or "").strip().splitlines()[-1:]) or "It failed."
        )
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
        return math.isclose(one, other, rel_tol=_SAME_VALUE, abs_tol=_SAME_VALUE / 10)
    return str(one) == str(other)


def _is_number(value: Any) -> Any:
    return isinstance(value, Real) and math.isfinite(value)


def _is_given(value: Any) -> bool:
    return value is not None and str(value) not in ("nan", "<NA>")
