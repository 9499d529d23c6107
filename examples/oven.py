"""A toy curing oven, as a Python function and as an external program."""

import json
import math
import sys


def measure(settings):
    """A hotter oven and more air cure a part sooner, and heat its surface more."""
    temperature, airflow = settings["temperature"], settings["airflow"]
    transfer = airflow / (airflow + 1.5)
    cure_time = 6 / transfer + 20 * math.exp((150 - temperature) / 35)
    surface = 25 + (temperature - 25) * (0.6 + 0.45 * transfer)
    return {"cure_time": cure_time, "surface": surface}


if __name__ == "__main__":
    print(json.dumps(measure(json.load(sys.stdin))))
