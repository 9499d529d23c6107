import warnings

import pytest

from botorch_vabo import Limit, Study
from botorch_vabo.report import plot_rehearsal, plot_twin, write_report
from tests.report.test_figures import legend, marks
from tests.report.test_page import Page
from tests.study.test_rehearse import ROWS, made_up

GRID = [i / 30 for i in range(31)]


def twin(x):
    return {"cost": (x + 0.1) ** 2, "<b>heat": 300 + 20 * x + 30 * x**3}


def plant(x):
    """It runs 2 K hotter than its twin, and its cost goes the other way."""
    return {"cost": -twin(x)["cost"], "<b>heat": twin(x)["<b>heat"] + 2, "hum": 0}


def twinned(experiments):
    limits = [Limit("<b>heat", upper=315, budget=1e4), Limit("hum", upper=1, budget=1)]
    study = Study({"x": (0, 1)}, minimize="cost", limits=limits, horizon=9)
    study.add_simulations([{"x": x, **twin(x)} for x in GRID] + [{"x": 2, "failed": True}])
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if experiments:
            study.add_observation({"x": 0.45}, plant(0.45))
        for _ in range(experiments - 1):
            trial = study.ask()
            study.tell(trial, plant(**trial.parameters))
    return study


def text_of(study, folder):
    page = Page(write_report(study, folder / "r.html", units={"<b>heat": "K"}))
    assert "b" not in page.tags
    return " ".join(page.texts)


def test_the_twin_is_drawn_against_the_plant():
    study = twinned(6)
    settings = [each.parameters["x"] for each in (*study.observations, *study.trials)]
    cost, heat = plot_twin(study, units={"<b>heat": "K"}).axes
    expected = [twin(x)["<b>heat"] for x in settings]
    across, up = zip(*marks(heat, "experiment"), strict=True)
    assert across == pytest.approx(expected, abs=0.1)
    assert up == pytest.approx([value + 2 for value in expected])
    assert [y - x for x, y in marks(heat, "offset and gain")] == pytest.approx([2, 2], abs=1)
    assert {y for _, y in marks(heat, "limit")} == {315}
    assert (heat.get_xlabel(), heat.get_ylabel()) == ("twin's <b>heat (K)", "plant's <b>heat (K)")
    verdicts = [agreement.verdict for agreement in study.twin_agreement().values()]
    assert [panel.get_title("right") for panel in (cost, heat)] == verdicts


def test_the_page_says_how_far_the_twin_is_trusted(tmp_path):
    text = text_of(twinned(8), tmp_path)
    assert "32 simulated runs, of which 1 failed" in text
    assert "The twin is trusted for <b>heat" in text and "2 K more than the twin" in text
    assert "The twin is rejected for cost" in text and "The twin says nothing of hum." in text
    text = text_of(twinned(1), tmp_path)
    assert "The twin is untested for <b>heat" in text and "times as much" not in text
    assert "no start yet" in text_of(twinned(0), tmp_path)


def test_without_a_twin_the_page_has_no_word_of_one(told, tmp_path):
    assert "twin" not in text_of(told, tmp_path).lower()
    assert plot_twin(told).texts[0].get_text() == "This study has no twin."


def test_a_rehearsal_is_drawn_by_budget(told):
    figure = plot_rehearsal(made_up(*ROWS), units={"f": "W"})
    gain, spent = figure.axes
    assert marks(gain, "9 trials") == [(0, 1), (1, 30), (2, 19.5), (3, 20), (4, 40)]
    assert [y for _, y in marks(spent, "9 trials")] == [0, 0.5, 1, 2, 4]
    assert marks(gain, "overrun") == [(4, 40)] and marks(gain, "refused or idle") == [(0, 0)]
    assert [x for x, _ in marks(gain, "some without a result")] == [1]
    assert [label.get_text() for label in gain.get_xticklabels()] == ["0", "2", "4", "8", "16"]
    assert gain.get_ylabel() == "gain in f (W)" and "9 trials" in legend(figure)
    with pytest.raises(ValueError, match="what `rehearse` returns"):
        plot_rehearsal(told)
