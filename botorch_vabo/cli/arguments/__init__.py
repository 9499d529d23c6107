"""The commands and their arguments."""

from botorch_vabo.cli.arguments._import_options import given_log_options
from botorch_vabo.cli.arguments._parser import ON_PENDING, parse, parse_import_options
