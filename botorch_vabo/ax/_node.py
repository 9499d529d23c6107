"""The generation node: it translates the experiment and asks the engine."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ax.adapter.base import Adapter
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.observation import ObservationFeatures
from ax.generation_strategy.transition_criterion import PausingCriterion, TransitionCriterion

from botorch_vabo import _checks
from botorch_vabo._errors import NoSafePointError
from botorch_vabo.ax import _hooks, _messages, _model, _record, _results, _space, _terms, _twin
from botorch_vabo.ax._settings import DEFAULTS, Settings, versioned
from botorch_vabo.ax._translation import Translation
from botorch_vabo.budget import Cost
from botorch_vabo.engine import propose
from botorch_vabo.problem import Accounts, Simulation, Trial, TrialStatus

logger = logging.getLogger(__name__)

# Ax quotes this name when it cannot decode it, which is the only word that we get in by then.
_STORED_TYPE = "ViolationAwareNode (run `import botorch_vabo.ax` before loading)"


class ViolationAwareNode(_hooks.HookedNode):
    """An Ax generation node that spends a violation budget. `use_vabo` installs one for you.

    The objectives, the limits and the search space come from the experiment. In a strategy of your
    own, the trials before the node's first proposal are free, and all later ones are charged. If
    the experiment has had a budget before, its ledger goes on, and so do the terms not named here.

    Args:
        budgets: The total cost of violations that the run may spend, by constrained metric or
            sum, such as `"heat + 2*flow"`. Every outcome constraint needs one; 0 and `math.inf`
            are allowed. Violations are in the unit of the key, also under a relative bound.
        horizon: The number of charged trials.
        home: Where the plant runs when nobody tunes it. You vouch for these settings, so they are
            proposed where generation would otherwise refuse, and take nothing from `delta`.
        costs: What one violation costs, by metric. The default is its square.
        delta: The accepted probability that any budget is overrun during the run; 0.05.
        beta0: Step t may spend the share max(beta0, 1 / (T − t + 1)) of the remaining budget; 1.
        seed: The same seed and the same experiment give the same trial; 0.
        parallelism: How many trials you keep running at once. They share the budget evenly.
            Beyond that number, a trial gets only what the pending ones have left unreserved.
        worst_of: Metrics with equal constraints that share one budget, under a name for the worst
            of them. That name takes their place in `budgets` and the other arguments.
        max_violation: The largest violation of a single trial, by metric.
        failure_cost: What a trial without a reading is charged, by metric. By default it is all
            that the trial was allowed to spend.
        noise: The standard deviation of readings that come without a SEM, by metric.
        typical_range: The `(low, high)` values over most of the space, by constrained metric.
        smooth: True for each metric that you vouch has no cliff, kink, plateau or steep rise.
        lengthscales: The distance over which the outcomes change markedly, by parameter.
        max_move: The largest change from one trial to the next, by parameter.
        simulations: What a twin of the plant says: rows as for `Study.add_simulations`, by
            parameter and metric. They inform the model, cost nothing and never become trials.
        name: The node's name in its strategy.
        transition_criteria: When the strategy moves on to another node, which keeps no budget.
        pausing_criteria: When generation waits, such as Ax's `MaxGenerationParallelism`.

    Example:
        >>> node = ViolationAwareNode(budgets={"t_discharge": 10.0}, horizon=20)
        >>> client.set_generation_strategy(GenerationStrategy(nodes=[node]))  # doctest: +SKIP
    """

    def __init__(
        self,
        budgets: Mapping[str, float],
        horizon: int,
        *,
        costs: Mapping[str, Cost] | None = None,
        home: Mapping[str, Any] | None = None,
        delta: float | None = None,
        beta0: float | None = None,
        seed: int | None = None,
        parallelism: int | None = None,
        worst_of: Mapping[str, Sequence[str]] | None = None,
        max_violation: Mapping[str, float] | None = None,
        failure_cost: Mapping[str, float] | None = None,
        noise: Mapping[str, float] | None = None,
        typical_range: Mapping[str, tuple[float, float]] | None = None,
        smooth: Mapping[str, bool] | None = None,
        lengthscales: Mapping[str, float] | None = None,
        max_move: Mapping[str, float] | None = None,
        simulations: Iterable[Mapping[str, Any] | Simulation] | None = None,
        name: str = "VABO",
        transition_criteria: Sequence[TransitionCriterion] | None = None,
        pausing_criteria: Sequence[PausingCriterion] | None = None,
    ) -> None:
        super().__init__(
            name=name,
            generator_specs=[],
            transition_criteria=list(transition_criteria or []),
            pausing_criteria=list(pausing_criteria or []),
            should_deduplicate=False,
            fallback_specs={},
        )
        by_name: dict[str, Any] = {
            "costs": costs,
            "worst_of": worst_of,
            "max_violation": max_violation,
            "failure_cost": failure_cost,
            "noise": noise,
            "typical_range": typical_range,
            "smooth": smooth,
            "lengthscales": lengthscales,
            "max_move": max_move,
        }
        given = {
            "delta": delta,
            "beta0": beta0,
            "seed": seed,
            "parallelism": parallelism,
            "home": home,
        }
        named = {name: value for name, value in given.items() if value is not None}
        terms: dict[str, Any] = DEFAULTS | named
        self._settings = Settings(
            budgets=budgets,
            horizon=horizon,
            left_out=frozenset(DEFAULTS.keys() - named),
            **terms,
            **by_name,
        )
        self._simulations = None if simulations is None else _twin.table_of(simulations)
        # Proposals of the current call, which Ax turns into trials only when it has them all.
        self._unattached: list[Trial] = []

    def gen(
        self,
        *,
        experiment: Experiment,
        pending_observations: dict[str, list[ObservationFeatures]] | None = None,
        skip_fit: bool = False,
        data: Data | None = None,
        n: int | None = None,
        **gs_gen_kwargs: Any,
    ) -> GeneratorRun:
        """Propose one trial. Ax calls this; none of its deduplication or fallbacks runs."""
        _hooks.require_hooks()
        if n not in (None, 1):
            raise ValueError(f"Batch trials are not supported: ask for {n} trials of one arm each.")
        if data is not None and data is not experiment.lookup_data():
            raise ValueError("The budget is derived from the experiment: attach `data` to it.")
        if not skip_fit:  # Ax skips the fit for all but the first trial of a call.
            self._unattached = []
        translation = self._translated(experiment)
        translation.keep_simulations()
        fixed = experiment.search_space.get_disabled_parameter_fixed_features(
            gs_gen_kwargs.get("fixed_features")
        )
        _messages.warn_about_readings(translation)  # first, as they may be why there is no trial
        proposal = self._propose(translation, {} if fixed is None else fixed.parameters)
        values = _space.to_ax(experiment.search_space, proposal.parameters)
        experiment.search_space.check_membership(values, raise_error=True)  # Ax checks only types.
        _messages.warn_about_proposal(proposal)
        self._unattached = [*self._unattached, proposal]
        runner: bool | None = experiment.runner is not None
        if not runner and n is None:
            runner = None  # No client asks like this: the trial may be queued for a later runner.
        settings, baselines = translation.settings, translation.baselines
        return _record.generator_run(self.name, values, proposal, settings, baselines, runner)

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """How many trials may be generated now. Ax shortens a request to that number."""
        paused_at = super().new_trial_limit(raise_generation_errors)
        translation = self._translated(self.experiment)
        left = translation.accounts.steps_left
        if translation.problem.home and not translation.has_start:
            left = min(left, 1)  # there is no model until `home` has been read
        return left if paused_at == -1 else min(paused_at, left)

    def __repr__(self) -> str:
        budgets, horizon = self._settings.budgets, self._settings.horizon
        return f"ViolationAwareNode(name={self.name!r}, budgets={budgets}, horizon={horizon})"

    def _translated(self, experiment: Experiment) -> Translation:
        translation = _terms.in_force(experiment, self._settings)
        own = self._simulations
        return translation if own is None else replace(translation, simulations=own)

    def _in_force(self, experiment: Experiment) -> Settings:
        """Its settings over the experiment's, even where they are wrong or a cost is awaited."""
        return _terms.carried_over(experiment, self._settings, _record.remembered(experiment))

    def _propose(self, translation: Translation, fixed: Mapping[str, Any]) -> Trial:
        problem, space = translation.problem, translation.experiment.search_space
        accounts = Accounts(problem, [*translation.accounts.history, *self._unattached])
        if accounts.stop_reason is not None:
            raise _messages.RunFinished(f"The run is finished: {accounts.stop_reason}.")
        _checks.known_names("parameter to fix:", fixed, problem.parameters)
        for name, value in fixed.items():
            if not space[name].validate(value):
                raise ValueError(f"{name!r} cannot be fixed at {value!r}: it is {space[name]}.")
        history = [*translation.history.values(), *self._unattached]
        pending = sum(trial.status == TrialStatus.PENDING for trial in history)
        if not translation.has_start and (problem.home is None or pending):
            raise _messages.no_safe_point(translation)
        if doubt := translation.position.doubt:
            raise _messages.no_position(doubt, waiting=bool(pending))
        slots = max(translation.settings.parallelism - pending, 1)
        try:
            return propose(
                translation.informed,
                history,
                translation.settings.seed,
                slots=slots,
                fixed=dict(fixed) or None,
                current=translation.position,
            )
        except NoSafePointError as error:
            raise _messages.no_safe_point(translation, error) from None

    def _trials_left(self) -> int:
        return self._translated(self.experiment).accounts.steps_left

    def _adapter(self) -> Adapter | None:
        # Built anew each time, so it is never behind the data or the bounds.
        if self.experiment.lookup_data().empty:
            return None
        return _model.ViolationAwareAdapter(self._translated(self.experiment))

    def _best_trial(
        self, experiment: Experiment, among: Iterable[int] | None, use_model: bool
    ) -> _hooks.BestTrial | None:
        best = _results.best_trial(self._translated(experiment), among, use_model)
        if best is None:  # Ax's own way: None, and the reason in the log.
            logger.error(
                "There is no best trial: no completed trial meets every constraint, other than at "
                "settings that have since broken one."
            )
        return best

    def _frontier(
        self, experiment: Experiment, among: Iterable[int] | None, use_model: bool
    ) -> _hooks.Frontier:
        return _results.frontier(self._translated(experiment), among, use_model)

    def _feasible(self, experiment: Experiment) -> Collection[int]:
        return _results.feasible_of(self._translated(experiment), None).keys()


def _encode(node: ViolationAwareNode) -> dict[str, Any]:
    return {
        "name": node.name,
        "settings": node._settings.dumps(),
        **({} if node._simulations is None else {"simulations": node._simulations}),
        "transition_criteria": list(node.transition_criteria),
        "pausing_criteria": list(node.pausing_criteria),
    }


def _decode(
    settings: str, simulations: str | None = None, **node_fields: Any
) -> ViolationAwareNode:
    loaded = Settings.loads(settings)
    node = ViolationAwareNode(loaded.budgets, loaded.horizon, **node_fields)
    node._settings, node._simulations = loaded, simulations
    if versioned(settings)["version"] == 1:
        _record.NODES_OF_FORMAT_1.append((node, loaded))
    return node


_hooks.register_storage(ViolationAwareNode, _STORED_TYPE, _encode, _decode)
