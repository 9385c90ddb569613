import json
import re

import jaxalp
from experiments.records import RESULTS

FOLDER = RESULTS.parent


def test_experiments_use_only_the_public_interface():
    text = "".join(path.read_text() for path in FOLDER.rglob("*.py"))
    for path in FOLDER.glob("notebooks/*.ipynb"):
        text += "".join("".join(cell["source"]) for cell in json.loads(path.read_text())["cells"])
    used = set(re.findall(r"\bjaxalp\.(\w+)", text))
    assert {"fit"} <= used <= set(jaxalp.__all__)
