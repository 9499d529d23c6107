"""`vabo recommend`: the settings that the model holds best."""

from argparse import Namespace
from dataclasses import asdict

from botorch_vabo.cli import _by_hand, _values
from botorch_vabo.cli._reply import Reply, table
from botorch_vabo.report import facts, tables


def main(args: Namespace) -> Reply:
    file, study = _by_hand.open_study(args)
    _by_hand.require_data(file, study)
    pick = study.recommend(_values.conditions(study, args.values), rounded=True)
    blocks = [
        table(tables.settings(pick, file.units)),
        table(tables.expectations(study, pick, None, file.units)),
        f"Probability of meeting every limit: {facts.percent(pick.probability_feasible)}",
        *_by_hand.about_best(file, study),
    ]
    if not facts.has_front(study):
        return Reply("Recommended\n" + "\n\n".join(blocks), {"recommendation": asdict(pick)})
    pareto = study.pareto
    blocks.append("The front to choose from\n" + table(tables.front(study, pareto, file.units)))
    data = {"recommendation": asdict(pick), "pareto": [asdict(trial) for trial in pareto]}
    return Reply("Recommended as a compromise\n" + "\n\n".join(blocks), data)
