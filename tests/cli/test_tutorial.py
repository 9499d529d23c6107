"""The manual's first campaign, with its files and commands as they stand on the page."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"


def test_the_first_campaign_runs_by_the_command(vabo):
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", PAGE.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    plant = next(text for language, text in blocks if language == "python")
    Path("plant.py").write_text(plant, encoding="utf-8")
    for language, text in blocks:
        if language == "toml":
            with Path("compressor.toml").open("a", encoding="utf-8") as file:
                file.write(text)
        for line in re.findall(r"^vabo (.*)", text, re.MULTILINE):
            vabo(line)

    status = vabo("status compressor.toml --json").json
    assert (status["done"], status["overrun"]) == (15, [])
    assert status["best"]["outcomes"]["power"] < 1425
    assert Path("compressor.html").is_file()
