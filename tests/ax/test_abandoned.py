"""An abandoned trial is charged if a runner had it, and its settings do not come again."""

import pytest
from ax import ChoiceParameterConfig, Client
from ax.api.protocols.runner import IRunner, TrialStatus
from ax.orchestration.orchestrator import FailureRateExceededError

from botorch_vabo import NoSafePointError
from botorch_vabo.ax import budget_status, use_vabo
from botorch_vabo.problem import LEAST_VETO
from tests.ax.clients import START, ask, attach, new_client, plant, run, started_client


class Silent(IRunner):
    """It returns no metadata, and gives every trial up."""

    def __init__(self):
        self.ran = []

    def run_trial(self, trial_index, parameterization):
        self.ran.append(trial_index)
        return {}

    def poll_trial(self, trial_index, trial_metadata):
        return TrialStatus.ABANDONED


class Staging(Silent):
    staging_required = True


def budgeted(client=None, **options):
    client = client or started_client()
    use_vabo(client, {"heat": 20.0}, 3, failure_cost={"heat": 1.5}, **options)
    return client


def queued(client):
    (runs,) = client._generation_strategy.gen(client._experiment)
    return client._experiment.new_trial(runs[0])


def reloaded(client):
    return Client._from_json_snapshot(client._to_json_snapshot())


def apart(one, other):
    return max(abs(one[name] - other[name]) for name in one) >= LEAST_VETO * (1 - 1e-9)


def test_run_trials_charges_each_trial_and_ends_at_the_horizon():
    client, runner = budgeted(), Silent()
    client.configure_runner(runner)
    with pytest.raises(FailureRateExceededError):  # which Ax checks once the run has ended
        client.run_trials(7, initial_seconds_between_polls=0)
    status = budget_status(client)
    assert runner.ran == [1, 2, 3]
    assert (status.spent, status.finished) == ({"heat": 4.5}, True)
    client._experiment.runner = None  # which Ax cannot store unless it is registered
    assert budget_status(reloaded(client)) == status


@pytest.mark.parametrize("runner", [Silent, Staging])
def test_a_queued_trial_is_charged_once_a_later_runner_has_had_it(runner):
    client = budgeted(parallelism=2)
    trials = queued(client), queued(client)
    client.configure_runner(runner())
    trials[0].run()
    for trial in trials:
        trial.mark_abandoned()
    assert budget_status(client).table["counted_as"].tolist() == ["free", "failed", "cancelled"]


def test_a_later_runner_does_not_charge_what_was_abandoned_by_hand():
    client = budgeted()
    client.mark_trial_abandoned(ask(client)[0])
    client.configure_runner(Silent())
    status = budget_status(client)
    assert (status.spent, status.trials_left) == ({"heat": 0.0}, 3)


@pytest.mark.parametrize("readings", [None, {"heat": 7.0}])
def test_abandoned_settings_do_not_come_again(readings):
    client, abandoned = budgeted(), []
    for _ in range(3):
        index, settings = ask(client)
        assert all(apart(settings, other) for other in abandoned)
        if readings:
            client.attach_data(index, readings)
        client.mark_trial_abandoned(index)
        abandoned.append(settings)
        client = reloaded(client)


def test_nor_do_those_abandoned_before_the_run():
    settings = ask(budgeted())[1]
    client = started_client()
    client.mark_trial_abandoned(attach(client, settings))
    assert apart(ask(budgeted(client))[1], settings)
    client.complete_trial(2, plant(settings))
    run(client, 1)
    assert client.get_best_parameterization()[2] != 1


def test_a_stale_trial_is_no_veto():
    client = budgeted()
    stale = queued(client).mark_stale()
    assert not apart(ask(client)[1], stale.arm.parameters)


def test_a_refusal_names_the_abandoned_trials_and_completing_their_settings_lifts_it():
    oil = ChoiceParameterConfig("oil", ["thin", "thick"], "str", is_ordered=False)
    client, thin = new_client(parameters=[oil]), {"oil": "thin"}
    attach(client, thin, plant(START))
    budgeted(client, home=thin).mark_trial_abandoned(attach(client, thin))
    with pytest.raises(NoSafePointError, match=r"Trials \[1\] were abandoned.*complete it") as no:
        ask(client, fixed_parameters=thin)
    assert "veto=False" not in str(no.value)
    attach(client, thin, plant(START))
    assert ask(client, fixed_parameters=thin)[1] == thin
