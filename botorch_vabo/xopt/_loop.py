"""Xopt's loop, to the end of the budget's horizon."""

from xopt import Xopt

from botorch_vabo.study import record_of
from botorch_vabo.xopt._generator import VABOGenerator
from botorch_vabo.xopt._stops import NoSafePoint, RunFinished


def run(xopt: Xopt) -> str:
    """Step until the generator or Xopt's own `stopping_condition` ends the run. Returns why.

    `Xopt.run` asks no generator whether it is done, and so can end only with an error. Here the
    last batch is also cut to what the horizon has left.
    """
    generator, condition = xopt.generator, xopt.stopping_condition
    if not isinstance(generator, VABOGenerator):
        raise TypeError(f"Its generator must be a VABOGenerator, not {type(generator).__name__}.")
    while not (condition and xopt.data is not None and condition.should_stop(xopt.data, xopt.vocs)):
        record = record_of(generator.study)
        room = record.accounts.steps_left if record.history else 1  # `home` is read by itself
        try:
            points = generator.suggest(max(min(xopt.evaluator.max_workers, room), 1))
        except (RunFinished, NoSafePoint) as stop:
            return str(stop)
        xopt.evaluate_data(points)
    return "Xopt's stopping condition is met."
