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
from botorch_vabo.ax._terms import FORMAT_VERSION, Terms, versioned
from botorch_vabo.problem import Trial
from botorch_vabo.storage import Json, decode_trial, encode_trial, strict_json, upgraded_trial

_KEY = "botorch_vabo"

# Format 1 kept the terms on the node alone, and Ax decodes a node without its experiment. Such
# nodes wait here until terms are next looked up, in case their strategy is replaced before that.
NODES_OF_FORMAT_1: list[tuple[GenerationNode, Terms]] = []


def generator_run(
    node_name: str,
    values: Mapping[str, Any],
    proposal: Trial,
    terms: Terms,
    baselines: Mapping[str, float],
    runner: bool | None,
) -> GeneratorRun:
    arm = Arm(parameters=dict(values))
    record = {
        "version": FORMAT_VERSION,
        "first_charged_trial": terms.first_charged_trial,
        "settings": terms.dumps(),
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


def proposal_of(trial: BaseTrial, terms: Terms) -> Trial | None:
    """What the engine proposed, or None if something else chose the trial."""
    if (record := _record_of(trial)) is None:
        return None
    if record["version"] == 1:
        return decode_trial(upgraded_trial(record["proposal"], terms.first_delta or terms.delta))
    return decode_trial(record["proposal"])


def never_ran(trial: BaseTrial) -> bool:
    """Whether a trial that has ended without data is taken never to have reached the plant."""
    return trial.status.is_stale or (trial.status.is_abandoned and not _went_to_a_runner(trial))


def _went_to_a_runner(trial: BaseTrial) -> bool:
    """A runner may leave no trace on a trial, so where there was one it is taken to have run it."""
    if trial.time_run_started is None and trial.time_staged is None:
        return False
    # The record comes first, since a runner may be configured later, or dropped by a reload.
    had_runner, has_runner = (_record_of(trial) or {}).get("runner"), trial.runner is not None
    if had_runner is None:
        had_runner = has_runner
    # `run_trials` also polls what was started by hand, and gives a reason if it abandons that.
    return had_runner or bool(trial.run_metadata) or (has_runner and bool(trial.status_reason))


def remember(
    experiment: Experiment, terms: Terms, baselines: Mapping[str, float] | None = None
) -> None:
    record = {
        "version": FORMAT_VERSION,
        "settings": terms.dumps(),
        "trials": len(experiment.trials),
        **({"baselines": baselines} if baselines else {}),
    }
    _hooks.properties_of(experiment)[_KEY] = strict_json(record)


def remembered(experiment: Experiment) -> Terms | None:
    """The terms last in force: those of `remember`, or of a trial proposed since."""
    while NODES_OF_FORMAT_1:
        node, terms = NODES_OF_FORMAT_1.pop()
        owner = _hooks.experiment_behind(node)
        if owner is not None and _KEY not in _hooks.properties_of(owner):
            remember(owner, terms)
    latest = _latest(experiment)
    return Terms.loads(latest["settings"]) if latest else None


def last_baselines(experiment: Experiment) -> dict[str, float]:
    """What the relative bounds referred to when the `remembered` terms were last used."""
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
