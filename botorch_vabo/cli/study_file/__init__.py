"""Reading a study file, table by table. Nothing here runs a plant."""

from botorch_vabo.cli.study_file._import_table import check_log_options
from botorch_vabo.cli.study_file._live_table import LiveTable
from botorch_vabo.cli.study_file._study_file import FORMAT_VERSION, StudyFile, read_study_file
