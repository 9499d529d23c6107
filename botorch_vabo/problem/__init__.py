"""Parameters, rules, trials and what a history says. Needs no torch."""

from botorch_vabo.problem._accounts import Accounts
from botorch_vabo.problem._chosen import freely_chosen
from botorch_vabo.problem._front import balance, best_reading, front_reading, gains_of, undominated
from botorch_vabo.problem._history import (
    TRIPS_TO_BLAME,
    broken_since,
    did_badly,
    feasible_trials,
    last_break_at,
    met_limits,
    read_feasible,
    start_of,
    trips_since,
)
from botorch_vabo.problem._named_terms import NUMBERS_BY_NAME, TERMS_BY_NAME, NamedTerms
from botorch_vabo.problem._observations import Values, check_room, checked_observation
from botorch_vabo.problem._parameters import (
    STEP_ROUNDING,
    Choice,
    Knob,
    Parameter,
    Value,
    as_knob,
    can_be_set,
    checked_value,
    ends_of,
    is_continuous,
    is_in_range,
    is_numeric,
    last_step,
    nearest_setting,
    settings_text,
    text_of,
)
from botorch_vabo.problem._places import (
    LEAST_VETO,
    SAME_POINT,
    is_home,
    is_vetoed,
    ran_at,
    same_settings,
    too_far,
)
from botorch_vabo.problem._position import SAY_WHERE, Position, Settings, Visit, limits_moves
from botorch_vabo.problem._problem import (
    MAX_OBSERVATIONS,
    MAX_PARAMETERS,
    Problem,
    check_size,
    is_fixed,
)
from botorch_vabo.problem._sensors import Sensor, last_stated, sensors
from botorch_vabo.problem._trace import Trace
from botorch_vabo.problem._trial import (
    FIRST_AT_HOME,
    INTERVAL_COVERAGE,
    PLANT_CHECK,
    RAN,
    Forecast,
    Prediction,
    Trial,
    TrialStatus,
    as_listed,
    has_run,
    is_open,
    is_unplanned,
    name_of,
    needs_warning,
    side_of,
    timed,
    tried_its_settings,
    was_moved,
)
from botorch_vabo.problem._twin import MAX_SIMULATIONS, Agreement, Simulation
from botorch_vabo.problem._worst import (
    as_modelled,
    gap_to_parts,
    meets,
    refuse_milder,
    unread_parts,
    with_worst,
    without_derived,
)
from botorch_vabo.problem.checks import Calibration, Coverage
from botorch_vabo.problem.rules import LinearConstraint, Rule
