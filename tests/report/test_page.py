import base64
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from botorch_vabo import Limit, Rule, Study
from botorch_vabo.report import plot_limits, write_report
from tests.rig import advance, inside_by, plant, rig


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)

    def row(self, *first):
        return any(tuple(self.texts[i : i + len(first)]) == first for i in range(len(self.texts)))


def test_the_page_has_every_part_and_loads_nothing(told, tmp_path):
    page = Page(write_report(told, tmp_path / "r.html", units={"temp": "K"}))
    parts = ["Recommendation", "Progress", "Limits", "Spend", "Set-points", "Admissible region"]
    assert page.row(*parts, "Calibration", "Experiments")
    assert sum(link.startswith("data:image/svg+xml") for link in page.links) == 6
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert page.row("temp", "at most 331 K", "1 of 3, and 1 failed without a reading", "2 K")
    assert page.row("temp", "10", "4.5", "5.5")
    assert page.row("x", f"{told.recommend().parameters['x']:.12g}")


def test_a_users_text_stays_text(awkward, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        path = write_report(awkward, tmp_path / "r.html", title="</title><s>", units={"<u>": "<q>"})
    page = Page(path)
    assert not page.tags & {"script", "b", "i", "u", "em", "s", "q", "iframe"}
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert {"</title><s>", "<iframe>"} <= set(page.texts)
    assert any(text.startswith("<img src=x onerror=alert(1)>") for text in page.texts)
    assert "The study has stopped: the budget of 'floor' is overrun (1 spent of 0)." in page.texts
    assert "floor: 1 to -1" in page.texts
    pictures = [base64.b64decode(link.split(",")[1]) for link in page.links if "," in link]
    drawn = {text for svg in pictures for text in ElementTree.fromstring(svg).itertext()}
    assert {r"$\gain{$", "温度", "<u> (<q>)"} <= drawn


def test_an_empty_study_is_reported_and_never_overwritten(tmp_path):
    study = Study({"x": (0, 1)}, minimize="f", limits=[], horizon=3, storage=tmp_path / "s.db")
    assert "No feasible experiment" in "".join(Page(write_report(study, tmp_path / "r.html")).texts)
    with pytest.raises(ValueError, match="holds the study itself"):
        write_report(study, tmp_path / "s.db")
    assert Study.load(tmp_path / "s.db").horizon == 3


@pytest.mark.parametrize(("readings", "failed"), [({"f": 1, "g": 2}, False), ({"g": 0}, True)])
def test_a_study_without_a_feasible_start_is_reported(tmp_path, readings, failed):
    study = Study({"x": (0, 1)}, minimize="f", limits=[Limit("g", upper=1, budget=1)], horizon=3)
    study.add_observation({"x": 0.5}, readings, failed=failed)
    assert "No feasible experiment" in "".join(Page(write_report(study, tmp_path / "r.html")).texts)


def page_of(study, folder):
    return write_report(study, folder / "r.html", units={"power": "W"}).read_text(encoding="utf-8")


def test_the_page_opens_with_the_gain_over_the_start(tmp_path):
    study = rig()
    assert "No gain so far" in page_of(study, tmp_path)
    study.add_trial(inside_by(1), plant(inside_by(1)))
    opening = page_of(study, tmp_path).split("</h1>")[1].split("</p>")[0]
    assert "Gain over the start: 0.54 W, or 75 %" in opening and "as measured" in opening


def test_a_lucky_reading_is_not_shown_as_the_gain(tmp_path):
    study = rig(objective_noise=0.1)
    study.add_trial(inside_by(1), plant(inside_by(1)))
    assert "as the model expects it" in page_of(study, tmp_path)


def test_whatever_went_otherwise_is_shown_in_its_order(tmp_path):
    study = advance(rig(), 1)
    study.tell(study.ask(), plant(inside_by(-0.5)), applied=inside_by(-0.5))
    study.add_observation(inside_by(3), plant(inside_by(3)))
    study.tell(study.ask(fixed={"a": 0.4}), {"power": 0.4}, held=["heat"])
    study.add_trial(inside_by(2), {"heat": 329}, partial=True)
    study.revise(limits=[Limit("heat", upper=332, budget=1)], constraints=[Rule("a * b <= 0.5")])
    page = page_of(study, tmp_path)
    said = ["Applied a = 0.575", "observation\xa01", "Held fixed: a", "Watched and held: heat"]
    said += ["Unplanned", "Still to come: power", "limits.heat.upper: 331 to 332"]
    table = page[page.index("<h2>Experiments") :]
    assert (places := list(map(table.index, said))) == sorted(places)
    assert "at most 332 (earlier at most 331)</td><td>1 of 3" in page
    joined = next(line for line in plot_limits(study).axes[0].lines if len(line.get_xdata()) == 5)
    assert list(joined.get_xdata()) == [-1, 0, 1, 1.5, 3]


def test_only_a_study_can_be_reported(tmp_path):
    with pytest.raises(TypeError, match="needs a Study, got dict"):
        write_report({}, tmp_path / "report.html")
