"""The twin against the plant, in words."""

from collections.abc import Mapping

from botorch_vabo.problem import Agreement, text_of
from botorch_vabo.report import facts
from botorch_vabo.report.facts import Units, quantity
from botorch_vabo.study import Study, record_of

NO_START = "The plant has no start yet to compare the twin with."
_MEANINGS = {
    "untested": "The twin is untested for {}: the trials do not yet tell whether it is of use.",
    "promising": "The twin is promising for {}: the plant's readings favour it, but it is not yet "
    "trusted.",
    "trusted": "The twin is trusted for {}: once corrected, it has foretold the plant's readings.",
    "rejected": "The twin is rejected for {}: the plant's readings speak against it, and for as "
    "long as they do it is ignored.",
}
_FOR_A_LIMIT = {
    "untested": " Only its warnings count.",
    "promising": " It begins to lengthen the steps.",
    "trusted": " So it may lengthen the steps.",
}


def twin_sentences(study: Study, agreements: Mapping[str, Agreement], units: Units) -> list[str]:
    """What there is of the twin, and then a paragraph for each outcome."""
    problem = record_of(study).problem
    runs = problem.simulations
    failed = sum(bool(run.failure) for run in runs)
    opening = (
        f"A twin, which is a model of the plant, gave {len(runs)} simulated "
        f"run{'s' * (len(runs) != 1)}{f', of which {failed} failed' * bool(failed)}. They guide "
        "the search, cost nothing and never count as a result."
    )
    paragraphs = [
        _about(name, agreement, bool(problem.limits_on(name)), units)
        for name, agreement in agreements.items()
    ]
    lacking = [name for name in problem.outcomes if not any(name in r.outcomes for r in runs)]
    if lacking:
        paragraphs.append(f"The twin says nothing of {', '.join(lacking)}.")
    if not agreements and study.best_reading is None:
        paragraphs.append(NO_START)
    return [opening, *paragraphs]


def _about(name: str, agreement: Agreement, is_limited: bool, units: Units) -> str:
    verdict, offset, count = agreement.verdict, agreement.offset, len(agreement.measured)
    text = _MEANINGS[verdict].format(name) + _FOR_A_LIMIT.get(verdict, "") * is_limited
    text += (
        f" After {count} reading{'s' * (count != 1)}, the model's probability that it is of use "
        f"is {facts.percent(agreement.trust)}. At the start the plant reads "
        f"{quantity(name, abs(offset), units, 3)} {'less' if offset < 0 else 'more'} than the twin"
    )
    if verdict in ("promising", "trusted"):
        text += f", and it changes {text_of(agreement.gain, 2)} times as much"
    return f"{text}."
