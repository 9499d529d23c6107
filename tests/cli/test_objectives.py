from pathlib import Path

from botorch_vabo import Study
from botorch_vabo.report import plot_front

PLANT = """
def measure(settings):
    valve = settings["valve"]
    return {"power": 1220 + valve, "flow": valve / 10, "temp": 326 + (280 - valve) / 10}
"""


def test_a_front_is_tuned_listed_and_drawn(vabo, write_study):
    Path("plant.py").write_text(PLANT)
    both = 'minimize = "power"\nmaximize = ["flow"]\nobjective_noise = { power = 0, flow = 0 }'
    more = '[function]\ncall = "plant.py:measure"\n[thresholds]\nflow = 24\n'
    write_study(more, ('minimize = "power"', both))
    reply = vabo("run s.toml --quiet --json").json
    assert reply["objectives"] == {"power": "minimize", "flow": "maximize"}
    powers = [trial["outcomes"]["power"] for trial in reply["pareto"]]
    assert len(powers) == 5 and powers == sorted(powers)
    assert "Minimize power, maximize flow: 4 of 4" in vabo("status s.toml").out
    assert vabo("recommend s.toml --json").json["pareto"] == reply["pareto"]
    vabo("report s.toml")
    assert "<h2>Front</h2>" in Path("s.html").read_text(encoding="utf-8")
    lines = {line.get_label(): line for line in plot_front(Study.load("s.db")).axes[0].lines}
    assert list(lines["front"].get_xdata()) == powers and lines["threshold"].get_ydata()[0] == 24

    write_study(more.replace("24", "26"), ('minimize = "power"', both))
    assert "thresholds.flow: 24 to 26" in vabo("revise s.toml").out
