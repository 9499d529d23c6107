"""The errors and warnings that callers may want to catch by name."""

from collections.abc import Iterable, Mapping, Sequence


class FinishedError(RuntimeError):
    """No further experiment may run: the horizon is used up or a budget is overrun."""


class NoSafePointError(RuntimeError):
    """Nothing is admissible, what is left of δ covers no repeat, and `home` cannot stand in."""


class AlreadyRunningError(RuntimeError):
    """Another run is driving the study's plant."""


class StorageError(OSError):
    """A study's file is damaged, foreign, too new or locked, or cannot be written."""


class ExperimentFailed(RuntimeError):
    """Raised by a plant for an experiment that ran and gave no reading, or a partial one.

    Args:
        message: What went wrong, in the plant's own words.
        outcomes: The readings that were taken before the failure.
        held: The limits without a reading that were watched and held. They cost nothing.
        tripped: False if the plant ran as it should, and only samples were lost. Its settings are
            then not shunned.
    """

    # For a subclass that sets its own attributes and leaves ours alone.
    held: Sequence[str] = ()
    tripped = True

    def __init__(
        self,
        message: str = "",
        outcomes: Mapping[str, float] | None = None,
        *,
        held: Iterable[str] = (),
        tripped: bool = True,
    ) -> None:
        super().__init__(message)
        self.outcomes = dict(outcomes or {})
        self.held = [held] if isinstance(held, str) else list(held)
        self.tripped = tripped


class PlantDownError(ExperimentFailed):
    """A run has stopped, because the plant fails even at settings that are known to be good."""


class LiveFault(OSError):
    """A live plant cannot be driven on: a signal, a write, the link or the permit has failed."""


class FallbackWarning(UserWarning):
    """Nothing new was admissible, so settings seen to be feasible, or `home`, were handed out."""


class ReadingWarning(UserWarning):
    """A reading was recorded that contradicts a stated noise, or settings that were held safe."""


class SurpriseWarning(ReadingWarning):
    """A reading was recorded that lies so far from what was expected that it may be mistyped."""


class CalibrationWarning(UserWarning):
    """Limited outcomes read worse than predicted too often for the stated risks to be trusted."""
