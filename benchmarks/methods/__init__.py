"""Our method and its peers behind one interface. Each loads its library only when it runs."""

from importlib import import_module

from ..problems import EXTRA, HARD, LISTED, PLAIN_VARIANTS, PLANTS, VCS_CASES, Setup, has_variant
from ._base import Method, Proposal

__all__ = ["LABELS", "METHODS", "Method", "Proposal", "make_method", "supports"]

_CLASSES = {
    "vabo": ("._vabo", "Vabo"),
    "paper": ("._botorch", "PaperRule"),
    "cei": ("._botorch", "PlainCEI"),
    "optuna": ("._optuna", "OptunaGP"),
    "xopt": ("._xopt", "XoptTurbo"),
    "safeopt": ("._safeopt", "SafeOpt"),
    "stay": ("._base", "Stay"),
}
METHODS = tuple(_CLASSES)
LABELS = {
    "vabo": "botorch_vabo",
    "paper": "Paper's rule, default GP",
    "cei": "Plain CEI",
    "optuna": "Optuna",
    "xopt": "Xopt, trust region",
    "safeopt": "SafeOpt",
    "stay": "Stay at the start",
}
_SMALL_ENOUGH_FOR_A_GRID = ("gramacy", "gardner", "gp3", "pole", "channel", "pid", "vcs10")
# No peer is told of a context or a linear rule.
_PLAIN_SHAPES = tuple(name for name in HARD if name not in ("weather", "recipe"))


def supports(method: str, problem: str, variant: str) -> bool:
    """Whether the benchmark has this run."""
    if not has_variant(problem, variant):
        return False
    match method:
        case "vabo":
            return True
        case "stay":
            return variant == "noise"
        case "safeopt":  # it knows no budget, so the report charges these runs to B = 0 as well
            return problem in _SMALL_ENOUGH_FOR_A_GRID and variant == "base"
        case "paper":
            return problem in (*PLANTS, *LISTED, *EXTRA, *VCS_CASES) and variant == "base"
        case "xopt" if problem in (*PLANTS, *_PLAIN_SHAPES):
            return variant in PLAIN_VARIANTS
    # These ignore the budget, so one of the three VCS cases says it all.
    return problem in (*PLANTS, *LISTED, *EXTRA, "vcs10") and variant == "base"


def make_method(name: str, setup: Setup) -> Method:
    module, attribute = _CLASSES[name]
    return getattr(import_module(module, __name__), attribute)(setup)
