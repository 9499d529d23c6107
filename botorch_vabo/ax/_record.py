"""The terms under which a trial was chosen, kept on its generator run."""

from collections.abc import Mapping
from typing import Any

from ax.core.arm import Arm
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun

from botorch_vabo.ax._settings import FORMAT_VERSION, versioned
from botorch_vabo.problem import Trial
from botorch_vabo.storage import Json, decode_trial, encode_trial, strict_json

_KEY = "botorch_vabo"


def generator_run(
    node_name: str, values: Mapping[str, Any], proposal: Trial, first_charged: int
) -> GeneratorRun:
    arm = Arm(parameters=dict(values))
    record = {
        "version": FORMAT_VERSION,
        "first_charged_trial": first_charged,
        "proposal": encode_trial(proposal),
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
            "note": proposal.note,
        },
        # The ledger reads this copy, since SQL storage drops `gen_metadata` in its reduced state.
        candidate_metadata_by_arm_signature={arm.signature: {_KEY: strict_json(record)}},
    )


def proposal_of(trial: BaseTrial) -> Trial | None:
    """What the engine proposed, or None if something else chose the trial."""
    record = _record_of(trial)
    return None if record is None else decode_trial(record["proposal"])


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
