"""What to tell a user after a change that is legal, but may not do what they expect."""

from botorch_vabo.problem import Accounts, Trial

_HARDLY_ANY = 0.1  # of a trial's even share of δ: its safety margins are then nearly twice as wide


def about_position(accounts: Accounts, observation: Trial) -> str:
    """Earlier data added between trials may mean that the plant was moved by hand."""
    standing = accounts.last_applied
    for name, knob in accounts.problem.parameters.items():
        move = getattr(knob, "max_move", None)
        if not (move and accounts.steps):
            continue
        if abs(float(observation.parameters[name]) - float(standing[name])) > move:
            return (
                f"`max_move` still counts from the last trial, with {name} = {standing[name]}. "
                "If the plant now stands at this observation, say so with `ask(current=...)`."
            )
    return ""


def about_risk(accounts: Accounts) -> str:
    """Further trials share what is left of δ, which may be next to nothing."""
    problem, epsilon = accounts.problem, accounts.next_terms().epsilon
    if accounts.steps_left == 0 or epsilon >= _HARDLY_ANY * problem.delta / problem.horizon:
        return ""
    return (
        f"The trials so far have used nearly all of delta = {problem.delta:g}, so each further one "
        f"may take a risk of only {epsilon:.2g} and will hardly move. Consider raising delta too."
    )
