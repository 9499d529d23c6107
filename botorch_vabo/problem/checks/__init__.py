"""What a history gives reason to doubt: the model, a reading, or a trial that is pending."""

from botorch_vabo.problem.checks._calibration import (
    Calibration,
    Coverage,
    check_calibration,
    judged_trials,
    understatement,
)
from botorch_vabo.problem.checks._doubts import (
    about_broken_home,
    about_unread,
    at_part,
    breach,
    doubts,
)
from botorch_vabo.problem.checks._overtaken import about_overtaken, overtaken
from botorch_vabo.problem.checks._surprises import Surprise, surprises
