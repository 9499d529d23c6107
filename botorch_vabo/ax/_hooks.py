"""Every use of a private name of Ax. A new release of Ax should break this module or none."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, Self

import ax
from ax.adapter.base import Adapter
from ax.adapter.data_utils import ExperimentData
from ax.api.client import Client
from ax.core.experiment import Experiment
from ax.core.objective import Objective
from ax.core.observation import ObservationData, ObservationFeatures
from ax.core.optimization_config import OptimizationConfig
from ax.core.outcome_constraint import OutcomeConstraint
from ax.core.search_space import SearchSpace
from ax.exceptions.core import UnsupportedError
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generators.base import Generator
from ax.service.utils.best_point_mixin import BestPointMixin
from ax.storage.json_store import encoders
from ax.storage.json_store.decoder import object_from_json
from ax.storage.json_store.encoder import object_to_json

BestTrial = tuple[int, dict[str, Any], Any]
Frontier = dict[int, tuple[dict[str, Any], Any]]
Expect = Callable[[list[str], list[ObservationFeatures], set[int] | None], list[ObservationData]]


class HookedNode(GenerationNode, ABC):
    """A generation node that answers for predictions, the best trials and the end of the run."""

    def __new__(cls, *_arguments: Any, **_options: Any) -> Self:
        require_hooks()  # here, since an unpickled node never passes through `__init__`
        return super().__new__(cls)

    @abstractmethod
    def _adapter(self) -> Adapter | None: ...

    @abstractmethod
    def _best_trial(
        self, experiment: Experiment, among: Iterable[int] | None, use_model: bool
    ) -> BestTrial | None: ...

    @abstractmethod
    def _frontier(
        self, experiment: Experiment, among: Iterable[int] | None, use_model: bool
    ) -> Frontier: ...

    @abstractmethod
    def _feasible(self, experiment: Experiment) -> Collection[int]: ...

    @abstractmethod
    def _trials_left(self) -> int: ...

    @property
    def _fitted_adapter(self) -> Adapter | None:
        return None if experiment_behind(self) is None else self._adapter()


class _CautiousModel(Generator):
    """Tells Ax that the adapter predicts."""

    can_predict = True
    can_model_in_sample = True


class ViolationAwareAdapter(Adapter):
    """Predictions of each measured metric, without any of Ax's transforms.

    Args:
        expect: Predicts some metrics at some points, from the given trials or from all.
    """

    def __init__(self, experiment: Experiment, expect: Expect) -> None:
        super().__init__(experiment=experiment, generator=_CautiousModel())
        measured = experiment.lookup_data().metric_names
        self.outcomes = [name for name in experiment.metrics if name in measured]
        self._metric_signatures = {experiment.metrics[name].signature for name in self.outcomes}
        self._expect = expect

    def _predict(
        self,
        observation_features: list[ObservationFeatures],
        use_posterior_predictive: bool = False,
    ) -> list[ObservationData]:
        return self._expect(self.outcomes, observation_features, None)

    def _cross_validate(
        self,
        search_space: SearchSpace,
        cv_training_data: ExperimentData,
        cv_test_points: list[ObservationFeatures],
        use_posterior_predictive: bool = False,
    ) -> list[ObservationData]:
        kept = cv_training_data.arm_data.index.get_level_values("trial_index")
        return self._expect(self.outcomes, cv_test_points, set(kept))


def experiment_of(client: Any) -> Experiment:
    experiment = client._maybe_experiment if _is_modern(client) else client._experiment
    if experiment is None:
        raise ValueError("The client has no experiment yet. Configure or load one first.")
    return experiment


def strategy_of(client: Any) -> GenerationStrategy | None:
    return client._maybe_generation_strategy if _is_modern(client) else client._generation_strategy


def install(client: Any, strategy: GenerationStrategy) -> None:
    """Take the old strategy's place, in the database too, so that no reload brings it back."""
    experiment = experiment_of(client)
    if _limits_a_sum(experiment):  # A database written before `_store_sums_whole` has it cut short.
        client._save_experiment_to_db_if_possible(experiment=experiment)
    if (old := strategy_of(client)) is not None:
        strategy._db_id = old.db_id
        strategy._generator_runs = list(old._generator_runs)
    strategy.experiment = experiment
    if _is_modern(client):
        client.set_generation_strategy(strategy)
    else:
        client._generation_strategy = strategy
        client._save_generation_strategy_to_db_if_possible(strategy)
    if experiment.db_id is not None:
        client._update_experiment_properties_in_db(experiment)


def experiment_behind(node: GenerationNode) -> Experiment | None:
    strategy = node._generation_strategy
    return None if strategy is None else strategy._experiment


def properties_of(experiment: Experiment) -> dict[str, Any]:
    """A mapping that both kinds of storage keep with the experiment, whatever its strategy."""
    return experiment._properties


def number_of_objectives(objective: Objective) -> int:
    return len(objective._parsed[1])


def _is_modern(client: Any) -> bool:
    """Whether this is an `ax.Client`. `AxClient` is not imported, since Ax is removing it."""
    if isinstance(client, Client):
        return True
    if any(cls.__name__ == "AxClient" for cls in type(client).__mro__):
        return False
    raise TypeError(f"Expected an ax.Client or an AxClient, got {type(client).__name__}.")


def require_hooks() -> None:
    """Wrap Ax's functions if that is still to do, and refuse an Ax that would pass them by."""
    best = [(Client, "get_best_parameterization"), (BestPointMixin, "get_best_trial")]
    front = [(Client, "get_pareto_frontier"), (BestPointMixin, "get_pareto_optimal_parameters")]
    wrapped = [  # each function with its owner, and the public ones that must call it
        (BestPointMixin, "_get_best_trial", best),
        (BestPointMixin, "_get_pareto_optimal_parameters", front),
        (GenerationStrategy, "current_generator_run_limit", []),
    ]
    for owner, name, callers in wrapped:
        is_called = all(name in _names_in(getattr(*caller, None)) for caller in callers)
        if getattr(owner, name, None) is None or not is_called:
            raise _changed(name)
    _wrap_ax()
    for owner, name, _ in wrapped:
        if not _is_ours(getattr(owner, name)):
            raise _changed(name)


def _names_in(function: Any) -> tuple[str, ...]:
    return getattr(getattr(inspect.unwrap(function), "__code__", None), "co_names", ())


def _is_ours(function: Any) -> bool:
    """Also beneath someone else's wrapper."""

    def is_here(each: Any) -> bool:
        return getattr(each, "__globals__", None) is globals()

    return is_here(inspect.unwrap(function, stop=is_here))


def _changed(name: str) -> UnsupportedError:
    return UnsupportedError(
        f"In Ax {ax.__version__}, `{name}` is not as botorch_vabo knows it, so Ax might recommend "
        "a trial that broke a limit, or store a limit wrongly. Use a `Study`, or upgrade "
        "botorch_vabo."
    )


def require_sums_stored_whole(experiment: Experiment) -> None:
    config = experiment.optimization_config
    if config is None or not _limits_a_sum(experiment):
        return
    bare = Experiment(experiment.search_space, optimization_config=config)  # not all runners encode
    stored = object_from_json(object_to_json(bare)["optimization_config"])
    if _limited_metrics(stored) != _limited_metrics(config):
        raise _changed("_build_constraint_dict")


def _limited_metrics(config: OptimizationConfig) -> list[set[str]]:
    return [{*constraint.metric_names} for constraint in config.outcome_constraints]


@cache
def _wrap_ax() -> None:
    """Let a `HookedNode` answer three questions. Any other strategy gets the answers it got before.

    Ax asks no node for the best trials. It learns of the end of a run only through a transition,
    which would also stop `GenerationStrategy.fit`, and with it `AxClient`'s predictions. Subclasses
    are no way out, since a reloaded client and its strategy are of Ax's own classes.
    """
    best = _asking_the_node(BestPointMixin._get_best_trial, several=False)
    frontier = _asking_the_node(BestPointMixin._get_pareto_optimal_parameters, several=True)
    limit_of_ax = GenerationStrategy.current_generator_run_limit

    @wraps(limit_of_ax)
    def run_limit(self: GenerationStrategy) -> tuple[int, bool]:
        # Without this, `AxClient.get_next_trials` would report "none yet" for ever.
        limit = limit_of_ax(self)
        node = self.current_node
        return (0, True) if isinstance(node, HookedNode) and node._trials_left() == 0 else limit

    BestPointMixin._get_best_trial = staticmethod(best)  # type: ignore[method-assign]
    BestPointMixin._get_pareto_optimal_parameters = staticmethod(frontier)  # type: ignore[method-assign]
    GenerationStrategy.current_generator_run_limit = run_limit  # type: ignore[method-assign]
    _store_sums_whole()


def _asking_the_node(of_ax: Callable[..., Any], *, several: bool) -> Callable[..., Any]:
    """Ax would accept a reading 1.96 SEM beyond its limit, and sees only the last progression."""

    @wraps(of_ax)
    def answer(
        experiment: Experiment,
        generation_strategy: GenerationStrategy,
        optimization_config: OptimizationConfig | None = None,
        trial_indices: Iterable[int] | None = None,
        use_model_predictions: bool = True,
    ) -> BestTrial | Frontier | None:
        node, config = getattr(generation_strategy, "current_node", None), optimization_config
        if isinstance(node, HookedNode) and _is_own(experiment, config, several=several):
            ask = node._frontier if several else node._best_trial
            return ask(experiment, trial_indices, use_model_predictions)
        found = of_ax(experiment, generation_strategy, config, trial_indices, use_model_predictions)
        if isinstance(node, HookedNode) and several:
            feasible = node._feasible(experiment)
            return {index: entry for index, entry in found.items() if index in feasible}
        return found

    return answer


def _is_own(experiment: Experiment, config: OptimizationConfig | None, *, several: bool) -> bool:
    """Whether the question is about the experiment's own goals, and suits their number."""
    own = experiment.optimization_config
    return own is not None and config in (None, own) and own.is_moo_problem == several


def _store_sums_whole() -> None:
    """Both of Ax's encoders store `heat + flow <= 3` as `heat <= 3`. Its decoders need no help."""
    with suppress(AttributeError):  # a release that mends this will hardly keep the helper
        json_of_ax = encoders._build_constraint_dict

        @wraps(json_of_ax)
        def to_json(constraint: OutcomeConstraint, *rest: Any, **options: Any) -> dict[str, Any]:
            if not _is_a_sum(constraint):
                return json_of_ax(constraint, *rest, **options)
            return {
                "__type": OutcomeConstraint.__name__,
                "expression": constraint.expression,
                "metric_name_to_signature": constraint.metric_name_to_signature,
            }

        encoders._build_constraint_dict = to_json

    try:
        from ax.storage.sqa_store.encoder import Encoder
    except ImportError:
        return  # SQL storage is an extra of Ax
    if (row_of_ax := getattr(Encoder, "outcome_constraint_to_sqa", None)) is None:
        raise _changed("outcome_constraint_to_sqa")

    @wraps(row_of_ax)
    def to_row(self: Encoder, outcome_constraint: Any, *rest: Any, **options: Any) -> Any:
        if _is_a_sum(outcome_constraint):
            return self.scalarized_outcome_constraint_to_sqa(outcome_constraint, *rest, **options)
        return row_of_ax(self, outcome_constraint, *rest, **options)

    Encoder.outcome_constraint_to_sqa = to_row  # type: ignore[method-assign]


def _is_a_sum(constraint: OutcomeConstraint) -> bool:
    return len(constraint.metric_names) > 1


def _limits_a_sum(experiment: Experiment) -> bool:
    config = experiment.optimization_config
    return config is not None and any(map(_is_a_sum, config.outcome_constraints))
