"""What is kept in the experiment itself, where it outlives a replaced strategy."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

from ax.core.arm import Arm
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.generation_strategy.generation_node import GenerationNode

from botorch_vabo.ax import _hooks
from botorch_vabo.ax._settings import FORMAT_VERSION, Settings, versioned
from botorch_vabo.problem import Trial
from botorch_vabo.storage import Json, decode_trial, encode_trial, strict_json, upgraded_trial

_KEY = "botorch_vabo"

# Format 1 kept the terms on the node alone, and Ax decodes a node without its experiment. Such
# nodes wait here until terms are next looked up, in case their strategy is replaced before that.
NODES_OF_FORMAT_1: list[tuple[GenerationNode, Settings]] = []


def generator_run(
    node_name: str,
    values: Mapping[str, Any],
    proposal: Trial,
    settings: Settings,
    baselines: Mapping[str, float],
    runner: bool | None,
) -> GeneratorRun:
    arm = Arm(parameters=dict(values))
    record = {
        "version": FORMAT_VERSION,
        "first_charged_trial": settings.first_charged_trial,
        "settings": settings.dumps(),
        "proposal": encode_trial(proposal),
        "runner": runner,
        **({"baselines": baselines} if baselines else {}),
    }
    return GeneratorRun(
        arms=[arm],
        generator_key=node_name,
        generation_node_name=node_name,
        gen_metadata={
            "risk": proposal.risk,
            "epsilon": proposal.epsilon,
            "allowance": dict(proposal.allowance),
            "reserved": dict(proposal.reserved),
            "fallback": proposal.fallback,
            "home": proposal.home,
            "note": proposal.note,
            "held_back_by": proposal.held_back_by,
        },
        # The ledger reads this copy, since SQL storage drops `gen_metadata` in its reduced state.
        candidate_metadata_by_arm_signature={arm.signature: {_KEY: strict_json(record)}},
    )


def proposal_of(trial: BaseTrial, settings: Settings) -> Trial | None:
    """What the engine proposed, or None if something else chose the trial."""
    if (record := _record_of(trial)) is None:
        return None
    if record["version"] == 1:
        return decode_trial(
            upgraded_trial(record["proposal"], settings.first_delta or settings.delta)
        )
    return decode_trial(record["proposal"])


def had_runner(trial: BaseTrial) -> bool | None:
    """Whether there was a runner to start the trial, or None if that was not recorded."""
    return (_record_of(trial) or {}).get("runner")


def remember(
    experiment: Experiment, settings: Settings, baselines: Mapping[str, float] | None = None
) -> None:
    record = {
        "version": FORMAT_VERSION,
        "settings": settings.dumps(),
        "trials": len(experiment.trials),
        **({"baselines": baselines} if baselines else {}),
    }
    _hooks.properties_of(experiment)[_KEY] = strict_json(record)


def remembered(experiment: Experiment) -> Settings | None:
    """The settings last in force: those of `remember`, or of a trial proposed since."""
    while NODES_OF_FORMAT_1:
        node, settings = NODES_OF_FORMAT_1.pop()
        owner = _hooks.experiment_behind(node)
        if owner is not None and _KEY not in _hooks.properties_of(owner):
            remember(owner, settings)
    latest = _latest(experiment)
    return Settings.loads(latest["settings"]) if latest else None


def last_baselines(experiment: Experiment) -> dict[str, float]:
    """What the relative bounds referred to when the `remembered` settings were last used."""
    return _latest(experiment).get("baselines", {})


def _latest(experiment: Experiment) -> Json:
    text = _hooks.properties_of(experiment).get(_KEY)
    stated: Json = versioned(text) if text else {"trials": 0}
    since = [trial for _, trial in sorted(experiment.trials.items())][stated["trials"] :]
    records = chain(map(_record_of, reversed(since)), [stated])
    return next((record for record in records if record and "settings" in record), {})


def first_charged_trial(experiment: Experiment) -> int | None:
    """Where the run began, if it has proposed anything. This outlives a replaced strategy."""
    records = (_record_of(trial) for _, trial in sorted(experiment.trials.items()))
    return next((record["first_charged_trial"] for record in records if record), None)


def _record_of(trial: BaseTrial) -> Json | None:
    for run in trial.generator_runs:
        for metadata in (run.candidate_metadata_by_arm_signature or {}).values():
            if metadata and _KEY in metadata:
                return versioned(metadata[_KEY])
    return None
