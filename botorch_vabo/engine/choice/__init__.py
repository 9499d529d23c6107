"""What a proposal maximises, the search for it, and what stands in if nothing is admissible."""

from botorch_vabo.engine.choice._choice import Chosen, choose
from botorch_vabo.engine.choice._explanations import (
    about_drift,
    about_dropouts,
    about_last_run,
    why_not_home,
)
from botorch_vabo.engine.choice._fallback import known_good, usable_home
from botorch_vabo.engine.choice._incumbents import exceeding, judge
from botorch_vabo.engine.choice._proposal_scorer import ProposalScorer
from botorch_vabo.engine.choice._search import search
from botorch_vabo.engine.choice._trips import Trips
