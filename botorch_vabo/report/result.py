"""What the tuning has found and gained, in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.problem import Forecast, Trial, name_of, read_feasible, same_settings
from botorch_vabo.report import facts
from botorch_vabo.report.facts import Units, quantity
from botorch_vabo.study import Study, record_of

_EXACT = 0.02  # of the gain: where the model differs by less, noise plays no part in it


@dataclass(frozen=True)
class Result:
    """The recommendation, and the latest experiment that it repeats, if it repeats one."""

    study: Study
    pick: Forecast
    run: Trial | None

    @classmethod
    def of(cls, study: Study, context: Mapping[str, Any] | None) -> "Result | None":
        try:
            pick = study.recommend(context, rounded=True)
        except NoSafePointError:
            return None
        runs = [trial for trial in facts.candidates(study) if trial.context == pick.context]
        if runs:  # only then is it worth another fit of the model
            problem, unrounded = record_of(study).problem, study.recommend(context).parameters
            runs = [run for run in runs if same_settings(problem, run.parameters, unrounded)]
        return cls(study, pick, runs[-1] if runs else None)

    def origin(self) -> str:
        if self.run is None:
            where = " under these conditions" if self.pick.context else ""
            return f"These settings have not been measured{where}."
        digits = "" if self.run.parameters == self.pick.parameters else ", with more digits,"
        return f"These settings were measured{digits} in {name_of(self.run)}."

    def gain(self, units: Units) -> str:
        return " ".join(self.gains(units))

    def gains(self, units: Units) -> list[str]:
        """A paragraph for each objective."""
        study, start = self.study, facts.start(self.study)
        assert start is not None
        if (self.run or self.pick).parameters == start.parameters:
            which = "compromise known is" if facts.has_front(study) else "settings known are"
            return [f"No gain so far: the best {which} still at {name_of(start)}."]
        origin = study.predict(start.parameters, self.pick.context)
        sentences = [self._change(name, start, origin, units) for name in study.objectives]
        if not read_feasible(record_of(study).problem, start):
            sentences.append("The start did not meet every limit.")
        return sentences

    def _change(self, name: str, start: Trial, origin: Forecast, units: Units) -> str:
        """Measured where two exact readings compare. Otherwise luck would pass for a gain."""
        old, new = (point.predictions[name].median for point in (origin, self.pick))
        basis = "as the model expects it"
        if self.run and start.context == self.run.context:
            first, last = start.outcomes[name], self.run.outcomes[name]
            if abs(first - old) + abs(last - new) <= _EXACT * abs(last - first):
                old, new, basis = first, last, "as measured"
        share = f", or {100 * abs(new - old) / abs(old):.3g} %" if old * new > 0 else ""
        worse = new != old and (new < old) == (self.study.objectives[name] == "maximize")
        return (
            f"{'Loss' if worse else 'Gain'}{f' in {name}' * facts.has_front(self.study)} "
            "over the start: "
            f"{quantity(name, abs(new - old), units, 4)}{share}. "
            f"{name} is {quantity(name, new, units)} at the recommended settings and "
            f"{quantity(name, old, units)} at those of {name_of(start)}, {basis}."
        )
