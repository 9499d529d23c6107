import math
import subprocess
import sys

import numpy as np
import pytest

from botorch_vabo import Limit, LinearConstraint, LinearCost, QuadraticCost, Study, report

PLOTS = [getattr(report, name) for name in report.__all__ if name.startswith("plot_")]
PLOTS.remove(report.plot_rehearsal)  # it draws no study


def marks(panel, label):
    return [
        tuple(xy) for line in panel.lines if line.get_label() == label for xy in line.get_xydata()
    ]


def steps(panel):
    return [line.get_xydata().tolist() for line in panel.lines if "steps" in line.get_drawstyle()]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_overview_shows_the_numbers_of_the_study(told):
    best, limit, spend, x, _ = report.plot_overview(told, units={"power": "W", "x": "m"}).axes
    assert steps(best) == [[[-1, 100], [0, 95], [4, 90], [5, 90]]]  # 80 was not feasible
    assert marks(limit, "violation") == [(1, 333)]
    assert [place for place, _ in marks(limit, "failed")] == [2]
    assert {y for _, y in marks(limit, "limit")} == {331}
    assert steps(spend) == [[[-0.5, 0], [0, 0], [1, 4], [2, 4.5], [4, 4.5]]]
    assert {y for _, y in marks(spend, "budget")} == {10}
    assert marks(x, "pending") == [(5, told.trials[5].parameters["x"])]
    assert (best.get_ylabel(), x.get_ylabel()) == ("best feasible power (W)", "x (m)")


def test_overlaid_runs_differ_without_colour(told):
    limits = [Limit("temp", upper=331, budget=math.inf)]
    free = Study(told.parameters, minimize="power", limits=limits, horizon=2)
    free.add_observation({"x": 0.5, "y": 1}, {"power": 100, "temp": 325})
    free.tell(free.ask(), {"power": 50, "temp": 361})
    figure = report.plot_overview({"B = 10": told, "_free": free})
    assert legend(figure)[:2] == ["B = 10", "_free"]
    spend = figure.axes[2]
    assert [line[-1][1] for line in steps(spend)] == [4.5, 900]
    assert spend.get_yscale() == "symlog" and spend.get_ylim()[1] > 900
    assert list(spend.get_yticks()) == [0, 5, 10, 20, 50, 100, 200, 500, 1000]
    first, second = spend.lines[:2]
    assert first.get_linestyle() != second.get_linestyle()
    assert first.get_marker() != second.get_marker()


@pytest.mark.parametrize("plot", [report.plot_overview, report.plot_progress])
def test_readings_under_different_conditions_have_no_best(plot):
    study = Study({"x": (0, 1)}, minimize="f", limits=[], horizon=3, contexts={"air": (0, 40)})
    study.add_observation({"x": 0.1}, {"f": 9}, context={"air": 35})
    study.add_observation({"x": 0.2}, {"f": 8}, context={"air": 35})
    assert steps(plot(study).axes[0])
    study.add_observation({"x": 0.1}, {"f": 2}, context={"air": 5})
    panel = plot(study).axes[0]
    assert not steps(panel) and panel.get_ylabel() == "f"
    assert [y for _, y in marks(panel, "feasible")] == [9, 8, 2]


def test_only_runs_of_one_problem_are_overlaid(told, awkward):
    with pytest.raises(ValueError, match="'b' cannot be overlaid on 'a'"):
        report.plot_overview({"a": told, "b": awkward})
    with pytest.raises(ValueError, match="mapping from labels"):
        report.plot_overview([told])


def test_the_calibration_figure_agrees_with_the_check(told):
    figure = report.plot_calibration(told)
    for panel, counts in zip(figure.axes, told.calibration().outcomes.values(), strict=True):
        assert len(marks(panel, "inside")) == counts.inside
        assert len(marks(panel, "outside")) == counts.below + counts.above


def test_the_shaded_region_is_the_admissible_one():
    rule = LinearConstraint({"x": 1, "y": 1}, lower=0.3)
    limits = [Limit("g", upper=0.7, budget=0)]
    study = Study(
        {"x": (0, 1), "y": (0, 1)}, minimize="f", limits=limits, horizon=5, constraints=[rule]
    )
    for x in np.linspace(0, 1, 5):
        for y in np.linspace(0, 1, 3):
            study.add_observation({"x": x, "y": y}, {"f": -x, "g": x})
    (region,) = report.plot_admissible(study).axes[0].collections[0].get_paths()
    points = [{"x": i / 8, "y": j / 8} for i in range(1, 8) for j in range(1, 8)]
    shaded = [region.contains_point((p["x"], p["y"])) for p in points]
    expected = [f.admissible and sum(f.parameters.values()) >= 0.3 for f in study.predict(points)]
    assert shaded == expected and 0 < sum(shaded) < len(shaded)

    (panel,) = report.plot_admissible(study, parameters=["x"], at={"y": 0.9}).axes
    x, risk = marks(panel, "risk")[-1]
    assert risk == pytest.approx(study.predict({"x": x, "y": 0.9}).risk)
    with pytest.raises(ValueError, match="Unknown tuned parameter 'z'"):
        report.plot_admissible(study, parameters=["z"])


@pytest.mark.parametrize("plot", PLOTS)
def test_a_study_without_data_or_limits_is_drawn(plot):
    figure = plot(Study({"x": (0, 1)}, minimize="f", limits=[], horizon=3))
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.texts or all(panel.get_xlabel() and panel.get_ylabel() for panel in figure.axes)


def test_the_largest_study_has_a_panel_for_everything():
    knobs = {f"plant.subsystem.controller_{i}.gain": (0, 1) for i in range(50)}
    limits = [Limit(f"g{i}", upper=1, budget=i) for i in range(20)]
    study = Study(knobs, minimize="f", limits=limits, horizon=3)
    study.add_observation(dict.fromkeys(knobs, 0.5), {"f": 0, **{f"g{i}": 0 for i in range(20)}})
    labels = [panel.get_ylabel() for panel in report.plot_overview(study).axes]
    assert len(set(labels)) == 1 + 40 + 50
    assert [label.replace("\n", "") for label in labels[41:]] == list(knobs)


def test_importing_the_package_loads_no_plotting_library():
    script = "import sys, botorch_vabo.report; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_figure_names_the_missing_extra():
    script = (
        "import sys, pytest; sys.modules['matplotlib'] = None\n"
        "from botorch_vabo import Study, report\n"
        "study = Study({'x': (0, 1)}, minimize='f', limits=[], horizon=3)\n"
        "study.add_observation({'x': 0.5}, {'f': 1})\n"
        f"for name in {[plot.__name__ for plot in PLOTS]}:\n"
        "    with pytest.raises(ImportError, match='pip install'): getattr(report, name)(study)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("cost", "unit", "ending"),
    [
        (QuadraticCost(), "K", "g (K²)"),
        (QuadraticCost(), "m/s", "g ((m/s)²)"),
        (LinearCost(), "K", "g (K)"),
        (QuadraticCost(scale=50), "K", "g"),
    ],
)
def test_a_cost_has_the_unit_that_follows_from_its_outcome(cost, unit, ending):
    limits = [Limit("g", upper=0, budget=1, cost=cost)]
    study = Study({"x": (0, 1)}, minimize="f", limits=limits, horizon=2)
    study.add_observation({"x": 0.5}, {"f": 1, "g": -1})
    (panel,) = report.plot_spend(study, units={"g": unit}).axes
    assert " ".join(panel.get_ylabel().split()) == f"cumulative cost of {ending}"
