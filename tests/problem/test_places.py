import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from botorch_vabo import Choice, Parameter, Trial, TrialStatus
from botorch_vabo.problem._places import Places

KNOBS = {"a": Parameter(0, 10), "b": Parameter(1, 100, log=True), "c": Choice(["x", "y"])}
nudges = st.sampled_from([0, 4e-4, -4e-4, 9e-4, -9e-4, 3e-3, 0.3])


@given(st.lists(st.tuples(nudges, nudges, st.sampled_from("xy")), min_size=1, max_size=20))
def test_it_finds_what_comparing_all_pairs_does(points):
    settings = [{"a": 10 * (0.5 + a), "b": 100 ** (0.5 + b), "c": c} for a, b, c in points]
    places = Places(
        KNOBS, [Trial(index=0, status=TrialStatus.PENDING, parameters=s) for s in settings]
    )
    shares = np.array([(a, b, c == "y") for a, b, c in points])
    for row, share in enumerate(shares):
        expected = np.flatnonzero(np.abs(shares - share).max(-1) <= 1e-3)
        assert places.near(places.of[row], 1e-3) == expected.tolist()
