"""Every number that tunes `CautiousGP`, with its unit and the reason for its value.

A value that is said to be benchmarked was chosen on the development seeds, as a trade between
overruns and progress. After changing any, run the benchmarks again.
"""

# --- The prior scale: how much an outcome varies over the box

SCALE_PER_MARGIN = 2.3
"""Prior deviations per margin of the start. A limit that matters lies well within one deviation
of the start; with fewer, the first steps overshoot. Benchmarked."""

DEVIATIONS_PER_TYPICAL_RANGE = 3
"""A range that holds most values, about 87 % of a Gaussian, is this many deviations wide."""

LEAST_CONTINUATION = 0.5
"""Prior deviations per range of the readings, once they span the box: a range is two or more."""

MOST_CONTINUATION = 300.0
"""The same for points so close together that their slope, continued further, is only rounding."""

RANGE_OF_NOISE = 4.0
"""In deviations of the noise: the expected range of some thirty readings of one value."""

HIDDEN_BY_NOISE = 10.0
"""In deviations of the noise: a change that scatter may hide, at over twice its own range."""

COARSE_HINT = 2
"""With only stepped knobs, the budget hints at no more than this many geometric means of itself
and the margin. It then grows more slowly than the allowance, so some budget unlocks a step."""

# --- The prior over the hyperparameters. Spreads are standard deviations of a natural logarithm.

LENGTHSCALE_IN_TWO_DIMENSIONS = 0.5
"""As a share of the range: about one hill or valley across the box."""

LENGTHSCALE_SPREAD = 0.6
"""Of one guessed lengthscale by itself: knobs differ by a factor of about two."""

SHARED_LENGTHSCALE_SPREAD = 0.7
"""Of all guessed lengthscales together: plants differ as much again."""

NARROWING_IF_STATED = 0.4
"""Taken off the spread of a lengthscale that the user states, which leaves it good to 20 %."""

DEVIATION_SPREAD = 1.0
"""Of the outcome's deviation round its prior scale, which is only a guess at the magnitude."""

LIKELY_NOISE = 0.01
"""As a share of the prior scale: a usual industrial sensor."""

NOISE_SPREAD = 1.2
"""Of the noise: two such spreads reach from 0.1 % to 10 % of the scale."""

CHANCE_NOISY = 0.3
"""The prior probability that readings have noise. Below a half, so that an exact plant keeps its
precision from the first steps on; a few noisy readings outvote it."""

CHANCE_WARPED = 0.3
"""The prior probability that an outcome steepens towards its limit. Most do not."""

# --- The warp

RESERVED_FOR_WARP = 0.6
"""The share of the draws that stay warped whatever the evidence, since steepening often shows
only when it is too late. Benchmarked."""

WARP_FLOOR = 0.2
"""How far beyond its safest reading an outcome levels off, as a share of the room between that
reading and the largest affordable violation. Less makes a steeper warp. Benchmarked."""

WARP_TAIL = 3.0
"""In deviations: where the warp's steepness is taken, since risk is usually decided there."""

# --- Caution while little is known

POINTS_FOR_SLOPES = 5
"""The most steps that count as early. One more than the knobs would show every slope, but in
many dimensions that is too much of a horizon."""

EARLY_CAUTION = 1.3
"""The factor by which lengthscales start shorter, as nothing yet bounds the slope. Benchmarked."""

NO_ROOM = 0.01
"""An affordable violation below this share of the start's margin can absorb no error."""

EARLY_CAUTION_WITHOUT_ROOM = 10.0
"""The start may then lie almost on the limit of a steep outcome. Exact probes this short still
teach the slope."""

LASTING_CAUTION_WITHOUT_ROOM = 1.25
"""What stays of that factor, since no budget absorbs a kink later on either. Benchmarked."""

NOVELTY_REACH = 0.9
"""In prior lengthscales: the distance from all data at which half the prior variance is added.
Just under one, so that it stops long jumps and leaves ordinary steps alone."""

# --- Wild readings. All are multiples of the spread of the other readings.

WILD = 1e6
"""No sensor resolves a million to one, so a reading this far off is a code such as 1e50."""

WILD_BESIDE_A_BUDGET = 1e3
"""A budget shows the size of a serious violation, so a code such as 9999 is recognised too."""

READINGS_PER_CODE = 5
"""In readings: at most one in this many is taken for such a nearer code. More are the plant."""

PULLED_IN_TO = 5
"""Still plainly the most extreme reading, yet one that a smooth model can reach."""

# --- The effort of the fit, which trades time against the precision of the posterior

DRAWS_UP_TO = ((100, 8), (400, 4), (1000, 2))
"""Pairs of points and draws, and one draw beyond. Each draw costs a factorisation, and more data
narrows the posterior that they sample."""

MOST_POINTS_FITTED = 128
"""The cost is cubic, and further points say little more about a lengthscale."""

CANDIDATES_UP_TO = ((64, 16), (MOST_POINTS_FITTED, 8))
"""Pairs of points and candidate draws for each hypothesis: twice the draws while that is cheap."""

SCORING_STEPS = 5
"""Of Fisher scoring, each at most a factor of e. The draws' weights correct for what is left."""
