"""The generation node: it translates the experiment and asks the engine."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from ax.adapter.base import Adapter
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.observation import ObservationFeatures
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.transition_criterion import PausingCriterion, TransitionCriterion
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from botorch_vabo import _checks
from botorch_vabo._errors import NoSafePointError
from botorch_vabo.ax import _hooks, _messages, _record, _results, _revisions, _space, _twin
from botorch_vabo.ax._terms import DEFAULTS, Terms, versioned
from botorch_vabo.ax._translation import Translation
from botorch_vabo.budget import Cost
from botorch_vabo.engine import propose
from botorch_vabo.problem import Accounts, Simulation, Trial, TrialStatus

# Ax quotes this name when it cannot decode it, which is the only word that we get in by then.
_STORED_TYPE = "ViolationAwareNode (run `import botorch_vabo.ax` before loading)"


class ViolationAwareNode(_hooks.HookedNode):
    """An Ax generation node that spends a violation budget. `use_vabo` installs one for you.

    The objectives, the limits and the search space come from the experiment. In a strategy of your
    own, the trials before the node's first proposal are free, and all later ones are charged. If
    the experiment has had a budget before, its ledger goes on, and so do the terms not named here.

    `budgets`, `horizon`, `home`, `costs`, `delta`, `beta0`, `seed` and `simulations` are as in
    `use_vabo`.

    Args:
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
        given: dict[str, Any] = {
            "costs": costs,
            "home": home,
            "delta": delta,
            "beta0": beta0,
            "seed": seed,
            "parallelism": parallelism,
            "worst_of": worst_of,
            "max_violation": max_violation,
            "failure_cost": failure_cost,
            "noise": noise,
            "typical_range": typical_range,
            "smooth": smooth,
            "lengthscales": lengthscales,
            "max_move": max_move,
        }
        left_out = frozenset(name for name in DEFAULTS if given[name] is None)
        given |= {name: DEFAULTS[name] for name in left_out}
        self._terms = Terms(budgets=budgets, horizon=horizon, left_out=left_out, **given)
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
        terms, baselines = translation.terms, translation.baselines
        return _record.generator_run(self.name, values, proposal, terms, baselines, runner)

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """How many trials may be generated now. Ax shortens a request to that number."""
        paused_at = super().new_trial_limit(raise_generation_errors)
        translation = self._translated(self.experiment)
        left = translation.accounts.steps_left
        if translation.problem.home and not translation.has_start:
            left = min(left, 1)  # there is no model until `home` has been read
        return left if paused_at == -1 else min(paused_at, left)

    def __repr__(self) -> str:
        budgets, horizon = self._terms.budgets, self._terms.horizon
        return f"ViolationAwareNode(name={self.name!r}, budgets={budgets}, horizon={horizon})"

    def _translated(self, experiment: Experiment) -> Translation:
        """The experiment under this node's terms, over those that it last ran under."""
        before = _record.remembered(experiment)
        terms = _revisions.carried_over(experiment, self._terms, before)
        if before is None and self._terms.first_charged_trial is not None:
            _record.remember(experiment, terms)  # so that the start stays where it is
        translation = Translation(experiment, terms, simulations=self._simulations)
        _revisions.require_same_charges(before, translation)
        return translation

    def _in_force(self, experiment: Experiment) -> Terms:
        """Its terms over the experiment's, even where they are wrong or a cost is awaited."""
        return _revisions.carried_over(experiment, self._terms, _record.remembered(experiment))

    def _propose(self, translation: Translation, fixed: Mapping[str, Any]) -> Trial:
        problem, space = translation.problem, translation.experiment.search_space
        accounts = Accounts(problem, [*translation.accounts.history, *self._unattached])
        if accounts.stop_reason is not None:
            raise _messages.RunFinished(f"The run is finished: {accounts.stop_reason}.")
        _checks.known_names("parameter to fix:", fixed, problem.parameters)
        for name, value in fixed.items():
            if not space[name].validate(value):
                raise ValueError(f"{name!r} cannot be fixed at {value!r}: it is {space[name]}.")
        history = [*translation.history, *self._unattached]
        pending = sum(trial.status == TrialStatus.PENDING for trial in history)
        if not translation.has_start and (problem.home is None or pending):
            raise _messages.no_safe_point(translation)
        if doubt := translation.position.doubt:
            raise _messages.no_position(doubt, waiting=bool(pending))
        slots = max(translation.terms.parallelism - pending, 1)
        try:
            return propose(
                translation.informed,
                history,
                translation.terms.seed,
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
        expect = partial(_results.expected, self._translated(self.experiment))
        return _hooks.ViolationAwareAdapter(self.experiment, expect)

    def _best_trial(
        self, experiment: Experiment, among: Iterable[int] | None, use_model: bool
    ) -> _hooks.BestTrial | None:
        return _results.best_trial(self._translated(experiment), among, use_model)

    def _frontier(
        self, experiment: Experiment, among: Iterable[int] | None, use_model: bool
    ) -> _hooks.Frontier:
        return _results.frontier(self._translated(experiment), among, use_model)

    def _feasible(self, experiment: Experiment) -> Collection[int]:
        return _results.feasible(self._translated(experiment)).keys()


def node_of(client: Any) -> ViolationAwareNode:
    is_strategy = isinstance(client, GenerationStrategy)
    node = find_node(client if is_strategy else _hooks.strategy_of(client))
    if node is None:
        raise ValueError(
            "The generation strategy keeps no violation budget. Call use_vabo(client, ...); "
            "configuring another strategy afterwards undoes it."
        )
    return node


def find_node(strategy: GenerationStrategy | None) -> ViolationAwareNode | None:
    nodes = [] if strategy is None else [strategy.current_node, *strategy.nodes_by_name.values()]
    return next((node for node in nodes if isinstance(node, ViolationAwareNode)), None)


def _encode(node: ViolationAwareNode) -> dict[str, Any]:
    return {
        "__type": _STORED_TYPE,
        "name": node.name,
        "settings": node._terms.dumps(),
        **({} if node._simulations is None else {"simulations": node._simulations}),
        "transition_criteria": list(node.transition_criteria),
        "pausing_criteria": list(node.pausing_criteria),
    }


def _decode(
    settings: str, simulations: str | None = None, **node_fields: Any
) -> ViolationAwareNode:
    loaded = Terms.loads(settings)
    node = ViolationAwareNode(loaded.budgets, loaded.horizon, **node_fields)
    node._terms, node._simulations = loaded, simulations
    if versioned(settings)["version"] == 1:
        _record.NODES_OF_FORMAT_1.append((node, loaded))
    return node


CORE_ENCODER_REGISTRY[ViolationAwareNode] = _encode
CORE_DECODER_REGISTRY[_STORED_TYPE] = _decode
