"""The page on a phone, and in the dark."""

import io

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from tests.web.browsing import enter, press
from tests.web.plants import write_study
from tests.web.visitor import Visitor

HEIGHT = 640
OILS = ["high_viscosity", "low_viscosity"]
MORE_KNOBS = f"""valve = {{ low = 200, high = 300 }}
pump_speed_setpoint = {{ low = 1000, high = 3000, step = 10 }}
lubricant = {{ values = {OILS} }}"""
SAFE_POINT = 'valve = 280\npump_speed_setpoint = 1970\nlubricant = "high_viscosity"\n'
CUT_OFF = """elements => elements.filter(element => {
  const range = document.createRange();
  range.selectNodeContents(element);
  const text = range.getBoundingClientRect();
  const card = element.closest('.card').getBoundingClientRect();
  return !text.width || text.left < card.left || text.right > Math.min(card.right, innerWidth);
}).map(element => element.textContent)"""

BROKEN_NUMBERS = r"""element =>
[...element.textContent.matchAll(/\d[\d.]*\u00a0\w+/g)].filter(found => {
  const range = document.createRange();
  range.setStart(element.firstChild, found.index);
  range.setEnd(element.firstChild, found.index + found[0].length);
  return range.getClientRects().length > 1;
}).map(found => found[0])"""


@pytest.fixture
def path(tmp_path):
    return write_study(
        tmp_path / "s.toml",
        'pump_speed_setpoint = "rev/min"\n',
        ("valve = { low = 200, high = 300 }", MORE_KNOBS),
        ("valve = 280\n", SAFE_POINT),
        ('minimize = "power"', 'minimize = ["power", "wear"]'),
    )


@pytest.fixture
def study(path):
    visitor = Visitor(path)
    start = {"power": 1510.5, "wear": 712.3456, "temp": 326}
    visitor.open().send("Measurement", "Save the", reading=start).send("Next settings", "Get the")
    return visitor.study


@pytest.fixture(params=[320, 390])
def phone(request, study, serve, tab):
    page = tab(serve())
    page.set_viewport_size({"width": request.param, "height": HEIGHT})
    return page


def assert_whole(page, selector, at_least):
    assert page.locator(selector).count() >= at_least
    assert page.locator(selector).evaluate_all(CUT_OFF) == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_settings_readings_and_the_front_are_whole(study, phone):
    assert_whole(phone, ".settings tbody th, .settings .present, .settings .next", 9)
    lines = phone.locator(".next strong").evaluate_all("x => x.map(e => e.getClientRects().length)")
    assert lines[:2] == [1, 1]  # no number is broken over lines
    enter(phone, {"power": 1500, "wear": 713, "temp": 326.4})
    press(phone, "Save only")
    assert_whole(phone, "#history tbody td[data-label]:visible", 12)
    expect(phone.locator("#front tbody tr")).to_have_count(2)
    assert_whole(phone, "#front tbody td:visible", 10)
    expect(phone.locator("#front")).to_contain_text("712.3456")
    assert phone.locator("#leave p").evaluate(BROKEN_NUMBERS) == []


def test_the_overrun_banner_stays_in_sight_and_leaves_room(study, phone):
    study.tell(0, {"power": 1500, "wear": 713, "temp": 335})
    expect(phone.locator("#overrun")).to_be_visible()
    phone.locator("#more").scroll_into_view_if_needed()
    expect(phone.get_by_text("STOP: a budget is overrun")).to_be_in_viewport()
    box = phone.locator("#overrun").bounding_box()
    assert box["y"] + box["height"] < HEIGHT / 4


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_the_page_and_its_figures_follow_the_theme(study, serve, tab, theme):
    page = tab(serve())
    page.emulate_media(color_scheme=theme)
    figure = page.locator("#figures img").first
    expect(figure).not_to_have_js_property("naturalWidth", 0)
    for part in (page.locator("#trial-0"), figure):
        brightness = imread(io.BytesIO(part.screenshot()))[..., :3].mean(-1)
        assert (np.median(brightness) < 0.3) == (theme == "dark")
        assert np.ptp(brightness) > 0.6  # and there is something to read
