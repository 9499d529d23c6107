"""Telling our own writes to a set-point from someone else's."""

from collections import deque

_EXACT_ECHOES = 3  # of values with many digits: a controller that rounds would have shown it
_ROUND = 5  # digits


class Echo:
    """One set-point, as it was written and as it reads.

    Attributes:
        aim: What was last written, or found there.
        in_doubt: Whether a write has failed, which may have arrived all the same.
        unanswered: For how many samples a write has shown no sign of arriving.
    """

    def __init__(self, found: float, tolerance: float, resolution: float) -> None:
        self.aim, self.in_doubt, self.unanswered = found, False, 0
        # The last value that was seen to arrive, and then those that are on their way.
        self._sent, self._seen = deque([found]), found
        self._tolerance, self._resolution, self._exact = tolerance, resolution, 0
        self._coarsest, self._echoed = tolerance, found  # how far the controller may yet round

    def send(self, value: float) -> None:
        self._sent.append(value)

    def forget(self) -> None:
        """Take what it reads for what it is set to."""
        self.aim, self._sent, self.unanswered = self._seen, deque([self._seen]), 0

    def is_ours(self, value: float) -> bool:
        """Once for each sample. A controller may round a set-point, or ramp it by itself."""
        sent, before, self._seen = self._sent, self._seen, value
        slack = self._resolution
        if self._exact < _EXACT_ECHOES:
            slack = max(slack, self._coarsest)
        changed = abs(value - before) > self._resolution
        recedes = len(sent) == 1 and abs(value - sent[0]) > abs(before - sent[0])
        if changed and (recedes or not min(sent) - slack <= value <= max(sent) + slack):
            self.forget()
            return False
        gaps = [abs(each - value) for each in sent]
        if changed and min(gaps) <= self._resolution:
            self._exact += abs(float(f"{value:.{_ROUND}g}") - value) > self._resolution
            if (step := abs(value - self._echoed)) > self._resolution:
                self._coarsest, self._echoed = min(self._coarsest, step), value
        for _ in range(gaps.index(min(gaps))):
            sent.popleft()
        waits = not changed and abs(self.aim - value) > max(slack, self._tolerance)
        self.unanswered = (self.unanswered + 1) * waits
        return True
