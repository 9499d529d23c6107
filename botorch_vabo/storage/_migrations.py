"""Events of earlier formats, brought up to today's as they are read. No file is rewritten."""

from botorch_vabo.storage._codec import Json

FORMAT_VERSION = 5


def upgraded(event: Json, delta: float | None) -> Json:
    """The event in today's format. `delta` is the study's at that moment, once it has one."""
    version = event.get("format", 1)
    if version == 1:
        event = _from_format_1(event, delta)
    if version < 4 and event["kind"] == "parking":
        return {**event, "kind": "position", "automatic": True}
    if version < 4 and event["kind"] == "observations":
        return {**event, "table": event["trials"][0]["from_table"]}
    return event


def _from_format_1(event: Json, delta: float | None) -> Json:
    if event["kind"] == "study":
        return {**event, "problem": {**event["problem"], "home": None}}
    if "trials" not in event:
        return event
    assert delta is not None
    from_table = event["kind"] == "observations" and len(event["trials"]) > 1
    trials = [upgraded_trial(trial, delta, from_table=from_table) for trial in event["trials"]]
    # Its one warning may have been about the objective, and must not silence one about a limit.
    return {**event, "trials": trials, "overconfident": False}


def upgraded_trial(trial: Json, delta: float, *, from_table: bool = False) -> Json:
    """A trial of format 1, which held its risk of δ unless that alone was more than δ.

    Such a fallback stays outside δ, or the study could never go on.
    """
    risk = 0.0 if trial["status"] == "cancelled" else trial["risk"] or 0.0
    taken = risk if risk <= delta else 0.0
    marks = {"home": False, "vetoed": False, "from_table": from_table}
    return {**trial, **marks, "risk_taken": taken, "beside": []}
