"""The cost and the quality of one suggestion, side by side with peers."""

from ._driver import measure_all
from ._tables import speed_tables, write_speed_page

__all__ = ["measure_all", "speed_tables", "write_speed_page"]
