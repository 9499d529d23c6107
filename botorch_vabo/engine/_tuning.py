"""Every number that tunes how a trial is chosen, with its unit and the reason for its value.

None of them can make a point admissible that the model holds too risky, except the three distances
at the top, which are part of what the model assumes.
"""

import math

# --- Distances, as the model sees them

CATEGORY_SCALE = 1 / (4 * math.sqrt(2))
"""Of a one-hot input: two categories then differ as much as a quarter of a knob's range does."""

CONTEXT_SCALE = 0.5
"""Of a context's range: the weather acts more evenly across it than a knob near its optimum."""

CONTEXT_MOVE = 0.5
"""Of a context's range: a change between two trials that is no leap into the unknown by itself."""

# --- The buffer

BUFFER = 0.3
"""The share of an allowance that the search keeps in hand, once its limit has cost something. It is
then working at the limit, where many small errors of the model eat a budget. Benchmarked."""

# --- What counts as an improvement

LEAST_GAIN = 0.01
"""The least gain that counts, as a share of the range that the objective has shown. Polishing the
best point's last digits would otherwise outbid every real step."""

VISIBLE_GAIN = 1.5
"""The least gain that counts, in deviations of the noise. Aiming much higher spends the short
steps on looking round, and not on getting anywhere. Benchmarked."""

ANY_OBJECTIVE = 1000
"""In prior deviations: an objective so poor that all settings improve on it alike. It is the one
to improve on while no experiment is feasible."""

POLISHING_STEPS = 3
"""The last trials of the horizon, for which any gain counts: too few to follow up a new lead."""

APART = 0.5
"""The share of its step that a trial keeps from pending ones, so that a batch shows more slopes."""

CLEAR_GAIN = 0.5
"""In deviations of their forecast: what settings that never ran must gain, to be recommended over
measured ones."""

LIKELY_FEASIBLE = 0.5
"""The probability of being feasible from which a point may be improved on, or repeated."""

EVIDENT = 0.5
"""The share of the model's draws that must hold an outcome noisy, or drifting: the majority."""

# --- Several objectives

LEAST_GAIN_ON_A_FRONT = 0.04
"""In place of `LEAST_GAIN`. A front always has small gaps, and filling them would outbid extending
it. Benchmarked."""

BEYOND_THE_WORST = 0.5
"""Without a threshold, volume counts from this share of an objective's range beyond the worst
feasible reading. That makes the ends of the front worth extending, as well as its middle."""

MOST_ON_THE_FRONT = {2: 100, 3: 50, 4: 30}
"""Points that the volume is worked out from, by the number of objectives. The boxes grow with a
power of them."""

# --- Steps and categories

MOST_ENUMERATED = 2048
"""Points of a discrete space. Scoring this many takes about as long as a search does."""

STEPS_LEFT_TO_EXPLORE = 0.75
"""An unmoved knob is first tried with this share of the horizon left. Before, the fine knobs gain
more, and find the margin that a coarse step needs."""

LEFT_TO_LATER = 2 / 3
"""The part of their even share of δ that later trials keep, whatever coarse steps take."""

FIRST_STEP_ORIGINS = 4
"""How many of the best and of the safest points such a step may start from. Each multiplies the
neighbours to score."""

RECENT_ORIGINS = 256
"""The latest experiments among which they are sought, which bounds the cost under a long log."""

RECENT_NEIGHBOURHOODS = 32
"""The latest experiments whose neighbours a large discrete search always scores: a usual run."""

CATEGORY_LOYALTY = 0.3
"""The head start of a point's own category when it is scattered, in shares of the range: only the
longer offsets switch it."""

MARGIN_WORTH = 2
"""The log value that one unit of missing margin costs a rounded start. Low, as the solver can
bring it back over the edge."""

HOPELESS = math.log(0.02)
"""The log chance of being feasible below which a discrete setting is not worth its violation."""

WORTH_A_DETOUR = math.log(10)
"""In log value: how much better a point beyond `max_move` must be, to pay for the trials on the
way."""

# --- Failures. Ratios are of the distance to a failure over that to a completed trial.

CLEAR_OF_A_TRIP = 1.9
"""Just under 2, so that settings two steps from a failure and one from a success are clear."""

MOST_FAILURES_COUNTED = 4
"""The ratio wanted is one more than the failures, up to 5. More would freeze the search."""

TRIP_STEEPNESS = 16
"""Log odds of success for each unit of log ratio: steep, yet such that the solver can follow."""

NEAREST_SUCCESS = 0.01
"""A share of the range. No completed trial counts as closer, or a trip's edge would be bisected."""

TRIP_SHARPNESS = 8
"""The power of the squared distances in their smooth minimum: the nearest trial all but decides."""

# --- Vetoes. Distances are the largest difference in any knob, as a share of its range.
# The least radius is `problem.LEAST_VETO`, since safe points obey it too.

VETOED_SHARE_OF_STEP = 0.5
"""A veto reaches half way back to the nearest experiment that had completed: an operator who
refuses a long step would refuse one that is nearly as long."""

MOST_VETO = 0.1
"""More would rule out a good part of the box for one refusal."""

VETO_STEEPNESS = 50
"""Of the margin, across a range: about one unit over the smallest veto, as the risk's own is."""

# --- Rules

RULE_STEEPNESS = 20
"""Of the margin, across a rule's usual variation: like that of the risk near its own edge."""

RULE_GAP = 0.01
"""A share of the range: the grid on which a gap in the rules is sought, for the note on it."""

# --- Settings that a person can dial

DIALS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
"""Shares of a range, each rounded down to a power of ten. The coarsest that will do is used."""

DIAL_ERROR = 0.2
"""The share of a step from the nearest experiment that rounding may change."""

DIAL_RISK = 1e-4
"""What rounding may take from the chance that a recommendation is feasible."""

MOST_ROUNDINGS = 64
"""Ways to round up or down that are tried on each dial: all there are for six knobs."""

# --- The runs of a twin. Pairs are the least and the most scatter, as shares of a range.

SPREAD_OUT = 0.35
"""The share of the runs that covers the whole space, before any is aimed. Benchmarked."""

LATER_ROUNDS = 4
"""Each aims better than the last, but costs a fit and makes parallel workers wait."""

CANDIDATES_PER_RUN = 16
"""Enough for runs to spread evenly, or to land near a limit."""

CHOICE_PER_RUN = 3
"""Among so many aimed points, the one furthest from all runs is taken, so that none pile up."""

NEAR_THE_START = (0.03, 0.08)
"""About the first steps of a campaign, on which the twin is first judged."""

NEAR_THE_BEST = (0.02, 0.1)
"""Wide enough to hold the plant's optimum, where the twin's is a little off."""

NEAR_THE_WAY = (0.03, 0.1)
"""Round the straight line from the start to the best settings, along which a campaign goes."""

NEAR_THE_GOOD_REGION = (0.1, 0.3)
"""Round the best settings, where half of the candidates for a run at a limit lie."""

SHARE_NEAR_THE_BEST, SHARE_NEAR_THE_WAY = 0.3, 0.35
"""Of a later round. The rest goes to the limits. Benchmarked."""

SEARCH_RADII = (0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02)
"""Of a shrinking random search for the twin's best settings, which need only be found roughly."""

SEARCH_POINTS, SEARCH_ELITE = 128, 6
"""The points tried at each radius, and the best ones that they scatter round."""

VIOLATION_WORTH = 20
"""The gain that a violation costs in that search, both in the twin's spreads: nearly a barrier."""

AIMS_PER_ROUND = 4
"""With several objectives, or with conditions: the random weights and conditions to aim for."""

FAILED_RUN_HANDICAP = math.log(100)
"""In log value: settings at which the twin fails must promise a hundred times more."""
