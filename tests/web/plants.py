"""Study files for the page, and the plant behind them."""

from tests.cli import conftest as cli

STUDY = cli.STUDY.replace("horizon = 4", 'horizon = 6\ntitle = "Chiller"') + 'valve = "counts"\n'
LOG = b"Valve;Power [W];Temp [K];Shift\n280;1510,5;326;A\n285;1520,5;325,5;B\n"


def write_study(path, more="", *replacements):
    text = STUDY + more
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")
    return path


def measure(settings):
    opened = settings["valve"] - 280
    return {"power": round(1510.5 + 2 * opened, 2), "temp": round(326 - 0.1 * opened, 2)}
