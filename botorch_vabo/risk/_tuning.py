"""Every number of the risk that is set by hand, with its unit and the reason for its value.

The fitted ones are in `coefficients.json`. What `models/_tuning.py` says of changes holds here too.
"""

# --- The track record: how well an outcome has been forecast of late. All are benchmarked.

MEMORY = 0.75
"""The weight of a reading against the one after it: a surprise fades in about ten trials."""

ERROR_OF_NOISE = 6.0
"""In variances of the noise: the mean squared error that is no surprise. It includes the error of
a forecast made from a few noisy readings."""

SHORTEST_STEP = 0.005
"""A share of the range, added to each step. The error of a repeat is then no infinite slope."""

NUDGE, LONGEST_NUDGE = 0.02, 0.001
"""A step below this share of the way that the readings span, and of the range, tests nothing."""

LONGEST_STEP = 0.25
"""In prior lengthscales. A longer step counts no more than this one, or a single distant row of a
log would outweigh the next twenty trials."""

LEAST_SKEW = -0.1
"""Readings that level off towards a limit lengthen the steps, but by no more than this skew does:
a single low one looks the same."""

# --- The added variance: what a limited outcome may do beyond the data. All are benchmarked.

MOST_ROOM = 2.0
"""In prior deviations: the most room that a surprise is a share of. A budget that affords more says
nothing of the plant, and buys longer steps."""

COARSE_SURPRISE = 0.1
"""The share of the surprise that a coarse step counts for at first, and less as the reach grows.
Then one such step is admissible from the start, unless the readings steepen."""

VARIANCE_AT_BARRIER = 0.018
"""The share of the prior variance that is added at the barrier. At the usual risk, that takes up
the margin of the start."""

SCALE_PER_RISE = 0.25
"""The least prior deviation for this, as a share of the recent slope over a lengthscale. Readings
along a contour are all alike, however steep the outcome is across it."""

FAR_FROM_DATA = 3.0
"""In prior deviations: the least at which the added deviation levels off. The recent slope over a
lengthscale and the affordable violation add to it, so that neither a forecast that runs away from
the limit nor a large budget licenses any jump at all."""

REACHES_TO_THE_BARRIER, FURTHEST_BARRIER = 2.0, 0.37
"""The barrier stands behind the surprise, for forecasts that run away from the limit and for large
budgets; but within this many prior lengthscales, whatever has been forecast."""

FIRST_BARRIER = 0.025
"""In prior lengthscales: where it stands in an untested direction, about as for a first step."""

ADVANCE = 0.115
"""How far one knob reaches past all its earlier settings, as a share of what is left to the end of
its range. Poles and instabilities lie near the ends, or the user would have set them wider."""

BEYOND_THE_END = 0.04
"""A share of the range, added to what is left so that the end itself can be reached. It counts only
as far as the knob has moved, so a first step keeps clear of a pole just beyond the end."""

BEYOND_THE_END_AT_FIRST = 0.004
"""What counts of it before the knob has moved at all."""

ADVANCE_WHEN_ACCURATE, SLIGHT_MISS = 2.0, 0.03
"""The advance grows by this many times itself for a smooth reading, and for perfect forecasts. A
miss of this share of the readings' range leaves a quarter of that."""

STEPS_TO_THE_BARRIER = 2.0
"""Of a knob that has no smaller move: the fewest. The barrier then hardly bars one such step, and
does bar two at once."""

LEAP = 0.2
"""An input whose smallest move is this share of the cube is a condition, a category or a switch.
Its leap has no barrier, but only readings near its new value show which other settings are safe."""

EDGE_WIDTH = 0.002
"""A share of the range, within which one setting may pass and then fail. A pass then counts as
safe to repeat from about 1.5 % of the range away from a fail."""

MEAN_SQUARED_SLOPE = 5.0
"""In squares of the median slope: the mean under the prior, whose lengthscales and deviation are
uncertain. It is expected in a direction that a log never took."""

GAPS_TO_THE_BARRIER, GAPS_IN_A_REACH = 0.6, 2.0
"""What a log can earn, in gaps between its rows. The first is over a half, so that the settings
between two rows are open; and no more, since it is as long to the side, where no row is. The second
keeps them open with only a quarter of the room left."""

WIDEST_GAP = 0.15
"""A share of the cube. Wider gaps earn no more: with many knobs every log has them."""

DOUBT_LEFT_BY_A_TRIAL = 0.7
"""After a log, each of the search's own trials lowers the miss to no less than this share."""

JITTER_IN_A_LOG = 0.05
"""A share of the cube: how far a logged position may wander while the plant stays where it is."""

# --- How far a twin that is believed lengthens the steps

LEAST_DOUBT = 0.01
"""The share of the variance of the model without a twin that stays at any trust."""

LEVEL_SLOPE = 0.1
"""In prior deviations a lengthscale: readings with this slope leave half the proof standing. Those
that are more alike have shown nothing of where the limit is."""

CALM = 2.0
"""Forecasts that err by half the slope take away half the proof. Benchmarked."""

PROVEN_REACH = 0.2
"""In prior lengthscales: the least reach, and way to the barrier, with full proof. Benchmarked."""

LONGEST_STRIDE = 0.5
"""With full proof, runs stand in for readings within a `STRIDE` of those, and at most this share of
a range. Benchmarked."""

EDGE_OF_SPAN = 0.005
"""A share of the range. This far past where it was tested, a twin has lost half of the trust that
it earned. It is well below the first step that is taken without a twin."""

SHARE_OF_TWINS_EXTENT = 0.25
"""A knob counts as tried this share of the way from the readings to those runs. A cliff often lies
along one knob, and between two runs. Benchmarked."""

FAILED_RUN_WEIGHT = 2.0
"""Puts the barrier a little short of half way to a failed run, so that much room cannot pass it."""
