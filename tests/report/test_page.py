import base64
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from botorch_vabo import Limit, Study
from botorch_vabo.report import write_report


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
