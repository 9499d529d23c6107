"""Who may see and change the study."""

import pytest

from botorch_vabo.logs import MAX_BYTES
from tests.web.plants import LOG, measure
from tests.web.visitor import ORIGIN, Visitor

READ = ["/", "/version", "/result", "/figures/progress", "/static/page.js", "/static/page.css"]
CHANGE = ["/ask", "/answer", "/correct", "/measure", "/import", "/upload"]


@pytest.fixture
def form(visitor):
    """One that is recorded unless a guard stops it."""
    return visitor.open().filled("Measurement", "Save the", reading=measure({"valve": 280}))


def test_every_request_needs_the_token(visitor, form):
    token = visitor.access.token
    for query in ({}, {"token": ""}, {"token": token[:-1]}, {"token": token + "ä"}):
        for path in [*READ, "/nothing"]:
            response = visitor.client.get(path, params=query)
            assert response.status_code == 403 and "Chiller" not in response.text
        for path in CHANGE:
            assert visitor.client.post(path, params=query, data=form[1]).status_code == 403
    assert visitor.stored is None
    assert token != Visitor(visitor.path).access.token and len(token) >= 43


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "other.example:8750", "Origin": "http://other.example:8750"},
        {"Host": "127.0.0.1.other.example:8750"},
        {"Host": "other.example@127.0.0.1:8750"},
        {"Host": "192.0.2.1:8750"},
        {"Host": "["},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:8751"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_a_foreign_host_or_origin_is_refused_even_with_the_token(visitor, form, headers):
    link, data = form
    assert visitor.client.post(link, data=data, headers=headers).status_code == 403
    assert visitor.client.get(link.replace("/measure", "/"), headers=headers).status_code == 403
    assert visitor.stored is None


@pytest.mark.parametrize("origin", [ORIGIN, "http://localhost:9000"])
def test_its_own_names_are_accepted_on_any_port(visitor, form, origin):
    headers = {"Host": origin.removeprefix("http://"), "Origin": origin}
    visitor.client.post(form[0], data=form[1], headers=headers)
    assert len(visitor.study.observations) == 1


def test_no_get_changes_anything(visitor, form):
    def look(data):
        before = visitor.stored
        assert [visitor.get(path, **data).status_code for path in READ] == [200] * len(READ)
        assert [visitor.get(path, **data).status_code for path in CHANGE] == [405] * len(CHANGE)
        assert visitor.stored == before

    look(form[1])
    look(visitor.start().answer(0, "Save only").filled("Next settings", "Get")[1])


def test_a_read_only_server_shows_all_and_refuses_every_change(visitor):
    page, wall = visitor.start(), Visitor(visitor.path, read_only=True)
    shown, before = wall.open(correct="observation-0"), visitor.stored
    assert shown.next == page.next and not shown.forms and "Correct" not in shown.text()
    data = page.filled("Result of trial 0", "It never")[1]
    for path in CHANGE:
        response = wall.client.post(path, params={"token": wall.access.token}, data=data)
        assert response.status_code == 403 and "read-only" in response.text
    assert visitor.stored == before


def test_every_answer_keeps_the_token_and_the_page_to_itself(visitor):
    for response in [*map(visitor.get, [*READ, "/nothing"]), visitor.client.get("/")]:
        headers = response.headers
        assert headers["content-security-policy"].startswith("default-src 'none'")
        assert (headers["referrer-policy"], headers["cache-control"]) == ("same-origin", "no-store")
        assert "set-cookie" not in headers


def test_names_units_and_reasons_stay_text(visit):
    name, mark = "<i>t\"'&.</i>", "<i>x</i>"
    key = '"' + name.replace('"', '\\"') + '"'
    visitor = visit(
        "", ("limits.temp", f"limits.{key}"), ('temp = "K"', f'{key} = "{mark}"'), ("Chiller", mark)
    )
    pages = [visitor.open().send("Upload", "Show", log=(mark, LOG))]
    page = visitor.open().send("Measurement", "Save the", reading={"power": 1510, name: 326})
    page = page.send("Next settings", "Get")
    pages += [page, page.answer(0, reading={name: f'">{mark}'})]
    pages.append(page.answer(0, "Record as failed", reading={name: 327}, reason=f"`{mark}`"))
    pages += [page.answer(0, reading={name: mark}), visitor.open("/result")]
    visitor.study.correct(0, {"power": 1500}, reason=f"{mark}\ud800")
    pages.append(visitor.open(correct="trial-0"))
    assert [page.soup.i for page in pages] == [None] * len(pages)
    assert f"`{mark}`" in pages[3].text("#history") and name in pages[1].text(".outlook")
    assert mark in pages[-1].text("#amendments")


def test_what_is_too_large_is_refused_unread(visitor, form):
    link, data = form
    post = visitor.client.post
    assert post(link, data=data | {"reason": "x" * 2**20}).status_code == 413
    assert post(link, content=iter([b"form=measure"])).status_code == 411
    claimed = {"Content-Length": str(MAX_BYTES + 2**21)}
    response = post(link.replace("/measure", "/upload"), content=b"", headers=claimed)
    assert response.status_code == 413 and "2,048 MiB" in response.text
    rows = b"valve,power,temp\n" + b"280,1510,326\n" * 100_000
    page = visitor.open().send("Upload", "Show", log=("big.csv", rows))
    assert "a study takes at most 3000" in page.text(".mistake")
    assert visitor.stored is None


@pytest.mark.parametrize("about", ["", "trial-9", "trial--1", "observation-0", "next"])
def test_a_form_about_nothing_that_is_pending_is_refused(visitor, about):
    page, before = visitor.start(), visitor.stored
    assert page.answer(0, about=about).text(".refused")
    assert visitor.open(correct=about).next and visitor.stored == before
