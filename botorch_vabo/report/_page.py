"""A study as one self-contained HTML page."""

import base64
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from botorch_vabo._extras import needs_extra
from botorch_vabo._version import __version__
from botorch_vabo.report import facts, figures, tables
from botorch_vabo.report.advice import where_to_leave
from botorch_vabo.report.facts import Units
from botorch_vabo.report.result import Result
from botorch_vabo.report.svg import svg_of
from botorch_vabo.report.twin import twin_sentences
from botorch_vabo.study import Study, record_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 5
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 66rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc; break-after: avoid }
nav a { margin-right: .9rem; color: #005a8c; display: inline-block }
img { max-width: 100%; height: auto; display: block }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: left; border-bottom: 1px solid #ddd }
th { background: #f2f2f2 }
.gain { font-size: 1.2rem; font-weight: 600 }
.alarm { border-left: .4rem solid #b2182b; background: #fdf0f0; padding: .6rem 1rem }
footer { margin-top: 3rem; color: #555; font-size: .85rem }
@media print { nav { display: none } .table { overflow: visible } }
"""


def write_report(
    study: Study,
    path: str | os.PathLike[str],
    *,
    units: Mapping[str, str] | None = None,
    context: Mapping[str, Any] | None = None,
    title: str = "Tuning report",
) -> Path:
    """Write the study as one HTML page, which has no scripts and loads nothing.

    Args:
        study: The study, finished or not.
        path: The file to write. An existing one is replaced, unless it holds the study.
        units: The units, by parameter, context or outcome.
        context: The conditions for the recommendation and the admissible region. By default,
            those last given.
        title: The page's heading.

    Returns:
        That path.
    """
    if not isinstance(study, Study):
        raise TypeError(f"A report needs a Study, got {type(study).__name__}.")
    path, units = Path(path), units or {}
    if study.storage is not None and path.exists() and path.samefile(study.storage):
        raise ValueError(f"{path} holds the study itself. Write the report to another file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to write the report in.")
    with needs_extra("report"):
        import matplotlib  # noqa: F401
    context = record_of(study).conditions if context is None else context
    result = Result.of(study, context) if study.best_reading else None
    sections = {"Recommendation": _recommendation(study, result, units)}
    sections |= _sections(study, units, context)
    links = "".join(f'<a href="#s{i}">{name}</a>' for i, name in enumerate(sections))
    body = "".join(
        f'<section id="s{i}"><h2>{name}</h2>\n{content}</section>\n'
        for i, (name, content) in enumerate(sections.items())
    )
    page = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{_summary(study, result, units, context)}"
        f"<nav>{links}</nav>\n{body}"
        f"<footer>Written by botorch_vabo {__version__}.</footer></body></html>\n"
    )
    path.write_text(page, encoding="utf-8", errors="replace")
    return path


def _sections(study: Study, units: Units, context: Mapping[str, Any] | None) -> dict[str, str]:
    def picture(plot: Callable[..., "Figure"], description: str, **options: Any) -> str:
        return _image(plot(study, units=units, **options), description)

    sections = {}
    if facts.has_front(study):
        pareto = study.pareto
        sections["Front"] = (
            _text(
                "No other feasible experiment beats these in every objective. The recommendation "
                "is one compromise, and the choice among them is yours."
            )
            + picture(figures.front_figure, "The objectives against each other", pareto=pareto)
            + _table(tables.front(study, pareto, units))
        )
    sections["Progress"] = picture(figures.plot_progress, "The objective, trial by trial")
    if study.contexts:
        sections["Progress"] += _text("Readings under different conditions are not comparable.")
    if study.limits:
        sections["Limits"] = _table(tables.violations(study, units))
        sections["Limits"] += picture(figures.plot_limits, "Each limited outcome against its limit")
        sections["Spend"] = _table(tables.budgets(study)) + _image(
            figures.plot_spend(study), "The cumulative cost of each limit against its budget"
        )
    sections["Set-points"] = picture(figures.plot_settings, "Each setting, trial by trial")
    if any(trial.traces for trial in record_of(study).history):
        sections["Traces"] = picture(figures.plot_traces, "Each signal over time")
    sections["Admissible region"] = _text(
        "Where the model would allow one more trial, with the budget that is left. Admissible "
        "settings may still break a limit, by as much as that trial may spend. Each slice holds "
        "the other parameters at the best feasible reading."
    ) + picture(figures.plot_admissible, "Slices of the admissible region", context=context)
    calibration = study.calibration()
    allowances = _text(
        f"The allowance was exceeded in {calibration.exceeded} of {calibration.trials} trials. "
        f"Their stated risks add up to {calibration.expected_exceeded:.2g}."
    )
    sections["Calibration"] = (
        _text(str(calibration).splitlines()[-1], alarm=calibration.overconfident)
        + (allowances if calibration.trials else "")
        + _table(tables.coverage(calibration))
        + picture(figures.plot_calibration, "Readings against their predictions")
    )
    if record_of(study).problem.simulations:
        agreements = study.twin_agreement()
        sections["Twin"] = "".join(map(_text, twin_sentences(study, agreements, units)))
        if agreements:
            figure = figures.twin_figure(study, agreements, units)
            sections["Twin"] += _image(figure, "The plant's readings against the twin's")
    sections["Experiments"] = _table(tables.experiments(study, units))
    if study.amendments:
        sections["Amendments"] = _table(tables.amendments(study))
    return sections


def _summary(
    study: Study, result: Result | None, units: Units, context: Mapping[str, Any] | None
) -> str:
    aim = facts.aim(study)
    summary = f'<p class="gain">{escape(result.gain(units))}</p>\n' if result else ""
    summary += _text(
        f"{aim}. {tables.tally(study)} The accepted probability of overrunning a budget is "
        f"{100 * study.delta:g} %."
    )
    if facts.overrun(study):
        summary += _text(f"The study has stopped: {study.stop_reason}.", alarm=True)
    if study.calibration().overconfident:
        summary += _text("The model is overconfident: see the calibration check.", alarm=True)
    record = record_of(study)
    if doubtful := record.unconfirmed_surprises:
        more = f" And {len(doubtful) - _MOST_NAMED} more." if len(doubtful) > _MOST_NAMED else ""
        named = " ".join(map(str, doubtful[:_MOST_NAMED]))
        summary += _text(f"Check for a wrong reading: {named}{more}", alarm=True)
    if facts.overrun(study):
        conditions = context and record.problem.checked_context(context)
        summary += _text(where_to_leave(study, units, context=conditions).text, alarm=True)
    return summary


def _recommendation(study: Study, result: Result | None, units: Units) -> str:
    if study.best_reading is None:
        return _text(facts.why_no_best(study), alarm=True)
    if result is None:
        where = "under these conditions" if study.contexts else "on today's steps"
        return _text(f"No settings are known to be feasible {where}.", alarm=True)
    pick, origin = result.pick, result.origin()
    chance = facts.percent(pick.probability_feasible)
    if study.limits:
        origin += f" The model's probability that they meet every limit is {chance}."
    return (
        _text(origin)
        + _table(tables.settings(pick, units))
        + _table(tables.expectations(study, pick, result.run, units))
    )


def _text(text: str, *, alarm: bool = False) -> str:
    opening = '<p class="alarm">' if alarm else "<p>"
    return f"{opening}{escape(text)}</p>\n"


def _table(rows: Sequence[Sequence[str]]) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>\n"

    body = "".join(row("td", cells) for cells in rows[1:])
    head = f"<thead>{row('th', rows[0])}</thead>"
    return f'<div class="table"><table>{head}<tbody>\n{body}</tbody></table></div>\n'


def _image(figure: "Figure", description: str) -> str:
    source = base64.b64encode(svg_of(figure)).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{source}">\n'
