"""Fills in and sends the page's own forms, as a browser without JavaScript would."""

from urllib.parse import quote

from bs4 import BeautifulSoup
from starlette.testclient import TestClient

from botorch_vabo import Study
from botorch_vabo.cli.commands.serve import Served
from botorch_vabo.web import Access, create_app
from tests.web.plants import measure

ORIGIN = "http://127.0.0.1:8750"


class Visitor:
    def __init__(self, path, *, read_only=False):
        self.path, self.access = path, Access(read_only=read_only)
        self.client = TestClient(create_app(Served(path), self.access), base_url=ORIGIN)

    @property
    def study(self):
        return Study.load(self.path.with_suffix(".db"))

    @property
    def stored(self):
        storage = self.path.with_suffix(".db")
        return storage.read_bytes() if storage.exists() else None

    def get(self, path="/", **query):
        return self.client.get(path, params={"token": self.access.token, **query})

    def open(self, path="/", **query):
        return Page(self, self.get(path, **query))

    def start(self):
        """Measures the safe point, and asks for the first trial."""
        page = self.open().send("Measurement", "Save the", reading=measure({"valve": 280}))
        return page.send("Next settings", "Get the next")


class Page:
    def __init__(self, visitor, response):
        assert response.status_code == 200, response.text
        self.visitor, self.response = visitor, response
        self.soup = BeautifulSoup(response.text, "html.parser")

    def text(self, selector="main"):
        return " ".join(" ".join(e.get_text() for e in self.soup.select(selector)).split())

    @property
    def next(self):
        """The settings that are shown to be applied."""
        return {
            cell.parent.th.text: cell.strong.text for cell in self.soup.select(".settings .next")
        }

    @property
    def forms(self):
        return [form["aria-label"] for form in self.soup.select("form")]

    def reload(self):
        return Page(self.visitor, self.visitor.client.get(self.response.url))

    def filled(self, label, button, **values):
        """The link and the data. A mapping fills the group of that name, and None clears a tick."""
        form = self.soup.find("form", attrs={"aria-label": label})
        data, lists = {}, {field["name"]: field for field in form.select("select")}
        for field in form.select("input:not([type=file])"):
            if field.get("type") not in ("checkbox", "radio") or field.has_attr("checked"):
                data[field["name"]] = field.get("value", "on")
        for key, field in lists.items():
            data[key] = (field.select_one("[selected]") or field.option)["value"]
        for group, given in values.items():
            named = given.items() if isinstance(given, dict) else [(None, given)]
            for name, value in named:
                key = f"{group}.{quote(name, safe='')}" if name else group.replace("_", "-")
                assert form.find(attrs={"name": key}), f"The form has no {key}."
                data[key] = lists[key].find(string=value).parent["value"] if key in lists else value
        pressed = next(b for b in form.select("button") if b.text.startswith(button))
        data |= {pressed["name"]: pressed["value"]} if pressed.get("name") else {}
        return form["action"], {key: str(v) for key, v in data.items() if v is not None}

    def send(self, label, button, *, log=None, **values):
        link, data = self.filled(label, button, **values)
        files = log and {"log": log}
        response = self.visitor.client.post(
            link, data=data, files=files, headers={"Origin": ORIGIN}
        )
        return Page(self.visitor, response)

    def answer(self, index, button="Save", **values):
        """By default with what the plant reads."""
        values.setdefault("reading", measure(self.visitor.study.trials[index].parameters))
        return self.send(f"Result of trial {index}", button, **values)
