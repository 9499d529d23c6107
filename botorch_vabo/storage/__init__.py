"""The journal of a study: its log, its codec and its migrations. Needs no torch."""

from botorch_vabo.storage._codec import (
    CustomCostError,
    Json,
    cost_kind,
    decode_cost,
    decode_numbers,
    decode_trial,
    encode_cost,
    encode_numbers,
    encode_problem,
    encode_simulation,
    encode_trial,
    strict_json,
)
from botorch_vabo.storage._journal import Decide, Journal
from botorch_vabo.storage._log import FileLog, UncertainWrite
from botorch_vabo.storage._migrations import upgraded_trial
from botorch_vabo.storage._record import Amendment, Record
from botorch_vabo.storage._terms import Key, differences, terms_of, with_terms
