"""Every number of the model that is set by hand, with its unit and the reason for its value.

A value that is said to be benchmarked was chosen on the development seeds, as a trade between
overruns and progress. After changing any, run `make risk` and the benchmarks again.
"""

# --- The prior scale: how much an outcome varies over the box

SCALE_PER_MARGIN = 1.6
"""Prior deviations per margin of the start. A limit that matters lies well within one deviation
of the start; with fewer, the first steps overshoot. Benchmarked."""

MARGINS_PER_VIOLATION = 1.5
"""At first the affordable violation hints at the scale too, and counts as this many margins. For
a start on the limit it is the only hint. Benchmarked."""

DEVIATIONS_PER_TYPICAL_RANGE = 3
"""A range that holds most values, about 87 % of a Gaussian, is this many deviations wide."""

LEAST_CONTINUATION = 0.5
"""Prior deviations per range of the readings, once they span the box: a range is two or more."""

MOST_CONTINUATION = 300.0
"""The same for points so close together that their slope, continued further, is only rounding."""

MOST_NOISY_CONTINUATION = 5.0
"""The same if the readings are noisy: their range may then be all scatter, and no slope."""

RANGE_OF_NOISE = 4.0
"""In deviations of a stated noise: the expected range of some thirty readings of one value."""

HIDDEN_BY_NOISE = 10.0
"""In deviations of a stated noise: a change that scatter may hide, at over twice its own range."""

COARSE_HINT = 2
"""With only stepped knobs, the budget hints at no more than this many geometric means of itself
and the margin. It then grows more slowly than the allowance, so some budget unlocks a step."""

# --- The prior over the hyperparameters. Spreads are standard deviations of a natural logarithm.

LENGTHSCALE_IN_TWO_DIMENSIONS = 0.65
"""As a share of the range: about one hill or valley across the box."""

LENGTHSCALE_SPREAD = 0.6
"""Of one guessed lengthscale by itself: knobs differ by a factor of about two."""

STATED_LENGTHSCALE_SPREAD = 0.3
"""Of one that the user states, which leaves it good to a third."""

MOST_PER_STATED = 4.0
"""In stated lengthscales: the longest unit of a step, however long the guess is."""

SHARED_LENGTHSCALE_SPREAD = 0.6
"""Of all guessed lengthscales together: plants differ as much again."""

DEVIATION_WITH_LENGTHSCALE = 0.5
"""The power of that shared factor in the deviation. A nearly linear outcome has long lengthscales
and no less slope, and so a large deviation."""

DEVIATION_SPREAD = 0.6
"""Of the outcome's deviation round its prior scale, which is only a guess at the magnitude."""

LIKELY_NOISE = 0.02
"""As a share of the prior scale: a usual industrial sensor."""

NOISE_SPREAD = 1.0
"""Of the noise: two such spreads reach from 0.3 % to 15 % of the scale."""

NOISIEST_DRAW = 1.0
"""In deviations of the posterior of the noise. One draw in eight from further out would weigh far
more than that tail does, and bar even a repeat of the start."""

LIKELY_DRIFT = 0.01
"""As a share of the prior scale, from one trial to the next: half a margin in 30 trials."""

DRIFT_SPREAD = 1.2
"""Of the drift: from what a campaign never notices to what ends it."""

WANDERING = 3.0
"""In trials: until then a drift is more a random walk than a trend. So it may level off or turn."""

CHANCE_NOISY = 0.4
"""The prior probability that readings have noise. Below a half, so that an exact plant keeps its
precision from the first steps on; a few noisy readings outvote it."""

CHANCE_WARPED = 0.3
"""The prior probability that an outcome steepens towards its limit. Most do not."""

CHANCE_MISSTATED = 0.03
"""The prior probability that the stated lengthscales are wrong, so that data can outvote them."""

CHANCE_DRIFTING = 0.02
"""The prior probability that an outcome drifts. Low, since along a straight path a drift explains
the readings as well as a slope does."""

TRIALS_FOR_DRIFT = 3
"""Fewer cannot tell a drift from anything else."""

# --- The warp

WARP_FLOOR = 0.15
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

EARLY_CAUTION_WITHOUT_ROOM = 80.0
"""The start may then lie almost on the limit of a steep outcome. Exact probes this short still
teach the slope. Benchmarked."""

LASTING_CAUTION_WITHOUT_ROOM = 1.25
"""What stays of that factor, since no budget absorbs a kink later on either. Benchmarked."""

STRIDE = 2.0
"""A direction counts as tested this many times as far beyond the readings as they extend along it.
Benchmarked."""

# --- A twin between its runs. Its outcomes are counted in their spread over those.

FEWEST_RUNS = 3
"""Of an outcome. Fewer show neither a spread nor a shape."""

USUAL_SHARE = 0.68
"""The spread is the distance from the median that holds this share of the runs: one deviation of a
Gaussian, whatever the wild corners read."""

LEAST_SPREAD = 1e-3
"""A share of the largest such distance, for an outcome that is level in most of the box."""

FAR_BEYOND_A_LIMIT = 1.0
"""In spreads. Such a run is left out of the fit of the objectives, unless most runs are."""

TAMING_CENTRES, TAMING_SOFTNESSES = (0.02, 0.5, 0.98), (0.25, 1.0)
"""Quantiles, and spreads: the scales that are tried. Centred at an end, one is nearly a logarithm,
which suits an outcome that is level on one side and steep on the other."""

LIKELY_ROUGHNESS, ROUGHNESS_SPREAD = 0.01, 1.5
"""In spreads: what a smooth model cannot follow. A solver leaves little, a table of logs much."""

TWIN_LENGTHSCALE_SPREAD = 1.0
"""Wider than the plant's, since the runs cover the box and can speak for themselves."""

MOST_RUNS_FITTED, TWIN_NEWTON_STEPS = 256, 6
"""The effort of the fit. Predictions use more runs; further ones say little about a lengthscale."""

# --- How a twin errs. All are prior deviations.

OFFSET_ERROR = 3.0
"""In the twin's spreads: so wide that the start alone sets the offset, and is no test of it."""

GAIN_ERROR = 0.2
"""Of a gain round 1: a usual model is good to a fifth."""

SHIFT_ERROR = 0.02
"""Of each input, as a share of its range. More would outgrow the first-order treatment."""

LIKELY_REMAINDER, REMAINDER_SPREAD = 0.1, 0.8
"""In the twin's spreads: the smooth error that is left. Two spreads reach from 1 % to 80 %."""

# --- How far a twin is believed. Trust is the probability that it is of use, and starts at a half.

CHANCE_OF_EXCEPTION = 0.05
"""That a good twin is wrong on one outcome, or a bad one right."""

INDEPENDENT_OUTCOMES = 3
"""The most outcomes whose evidence adds up. The fifty stresses of a truss are not fifty tests."""

SHORTEST_TEST = 1e-3
"""A share of the range. A reading nearer than this to an earlier one is a repeat."""

ROWS_COMPARED = 48
"""The most earlier rows, and the most trials, from which the trials' own evidence is worked out."""

LUCKY_TESTS = 1
"""Readings after the start that can only speak against a twin. One slope may be right by chance."""

MOST_PER_TEST = 1.5
"""In log odds: the most that each further reading earns for an outcome. Steps in a row go much the
same way, and prove less than the model of the twin's errors would have it. Benchmarked."""

REJECTED, PROMISING, TRUSTED = 0.03, 0.6, 0.95
"""Levels of trust. Below the first a twin is ignored, as its false warnings would bar good
settings. The others only choose the word for it."""

ODDS_OF_PROOF = (3, 300)
"""The odds for the twin as a whole at which it begins to lengthen the steps, and does so fully."""

# --- Wild readings. All are multiples of the spread of the other readings.

WILD = 1e6
"""No sensor resolves a million to one, so a reading this far off is a code such as 1e50."""

WILD_BESIDE_A_BUDGET = 1e3
"""A budget shows the size of a serious violation, so a code such as 9999 is recognised too."""

READINGS_PER_CODE = 5
"""In readings: at most one in this many is taken for such a nearer code. More are the plant."""

VIOLATION_IN_DEVIATIONS = 2.0, 10.0
"""A violation that stands out by the first number of its own deviations counts as the second."""

WIDE_GAP = 10
"""Beyond such a gap, a 0 on the safe side is a dropout, and a repeated loss a penalty."""

STEEPEST = 1e3
"""In ways from the start to the affordable violation, over a range. A 0 that implies a steeper
slope in an untested direction is a dropout too: no first step would be safe on such a plant."""

PULLED_IN_TO = 5
"""Still plainly the most extreme reading, yet one that a smooth model can reach."""

# --- The effort of the fit, which trades time against the precision of the posterior

DRAWS_UP_TO = ((100, 8), (400, 4), (1000, 2))
"""Pairs of points and draws, and one draw beyond. Each draw costs a factorisation, and more data
narrows the posterior that they sample."""

MOST_POINTS_FITTED = 128
"""The cost is cubic, and further points say little more about a lengthscale."""

REMEMBERED = 20
"""The latest readings, which are always among those. The track record goes no further back, since
the weight of any before them is below 0.4 %."""

CANDIDATES_UP_TO = ((64, 16), (MOST_POINTS_FITTED, 8))
"""Pairs of points and candidate draws for each hypothesis: twice the draws while that is cheap."""

MOST_POINTS_FOR_FISHER = 64
"""Beyond these the average information is close to Fisher's, at a third of the cost."""

SCORING_STEPS = 5
"""Of Fisher scoring, each at most a factor of e. The draws' weights correct for what is left."""
