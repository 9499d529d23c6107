"""What is set by hand: the terms that are not fitted, and where the fit of the others begins."""

from collections.abc import Mapping
from typing import NamedTuple

from botorch_vabo.risk import RECORD, TERMS


class Term(NamedTuple):
    """Its first coefficients, the figures whose coefficients are fitted, and the least of those."""

    first: Mapping[str, float]
    fitted: tuple[str, ...] = ()
    least: Mapping[str, float] = {}


_ANY = (*(k for k in RECORD if k != "edged"), "tightness")
_AHEAD = (*_ANY, "beyond", "edge", "rise", "height")
# So that a larger budget always lengthens a step, and a repeat has no risk but that of its noise.
_SOME_ROOM = {"tightness": 0.4, "step": 0.5}
_PROVEN = {"proof": -3}  # there are few twins to fit this to

OF_THE_FIT = {
    # Derived: the variance of an edge, or of a slope that a log hides, is sized for this tail.
    "known_edge": Term({"heavy_tail": 1, "edged": 30, "constant": -30}),
    # The next two bound the step on plants unlike any generated. On those they cost 1 % of it.
    # A knob goes a third of the way to its end at first, and two thirds after ten trials.
    "advance": Term({"advance": 6, "tightness": 1, "trials": -2, "constant": 0.6}),
    # With two knobs, a step from a log is a tenth of a lengthscale; after ten trials a third.
    "hidden": Term(
        {"step": 6, "tightness": 1, "inputs": 2.2, "trials": -3, "logged": 2, "proof": -6}
        | {"constant": 3.7}
    ),
    "tail": Term(
        {"heavy_tail": 0.7, "constant": -3},
        (*_ANY[:-1], "heavy_tail", "edge", "step"),
        {"heavy_tail": 0.5},
    ),
    "level": Term(
        {"step": 1, "beyond": 1, "tightness": 0.5, "plateau": 1, "inputs": 0.5, "constant": -2}
        | _PROVEN,
        (*_AHEAD, "step"),
        _SOME_ROOM,
    ),
    "steepening": Term(
        {"step": 1, "beyond": 1, "tightness": 0.5, "height": 1, "skew": -4, "warped": 1} | _PROVEN,
        (*_AHEAD, "step"),
        _SOME_ROOM,
    ),
    # It alone counts a coarse step in full, so it must be small wherever there is room for one.
    "miss": Term(
        {"distance": 2, "tightness": 2, "error": 2},
        (*_AHEAD, "distance"),
        {"distance": 2, "tightness": 2},
    ),
    "untested": Term(
        {"untested": 2, "tightness": 0.5, "inputs": 1, "logged": 1, "constant": -2} | _PROVEN,
        (*_ANY, "untested", "step"),
        {"tightness": 0.4, "untested": 1},
    ),
    "edge": Term(
        {"edge": 3, "step": 0.5, "broken": 3, "tightness": 0.5, "constant": -8} | _PROVEN,
        (*_AHEAD, "step"),
        _SOME_ROOM,
    ),
}

# The risk of the first campaigns. It is too bold, so that they show the fit what goes wrong.
BOLD: dict[str, Mapping[str, float]] = dict.fromkeys(TERMS, {"constant": -1000}) | {  # noqa: RUF024
    "tail": {"heavy_tail": 1, "edged": 2, "constant": -2},
    "level": {"step": 4, "tightness": 1, "slope": -0.7, "miss": 0.5, "inputs": 1, "constant": 1.5},
    "miss": {"distance": 3, "tightness": 3, "error": 3, "constant": -1},
    "untested": {"untested": 4, "tightness": 1, "inputs": 1, "constant": 4.5},
    "advance": {"advance": 6, "tightness": 1, "constant": -1},
}
