import re
from pathlib import Path

import twoway_dist

LAYERS = ["cli", "batch", "report", "workflows", "io", "search", "engine", "likelihoods", "model", "kernels"]


def test_no_package_imports_one_above_it():
    for depth, layer in enumerate(LAYERS):
        for path in (Path(twoway_dist.__file__).parent / layer).rglob("*.py"):
            assert not set(re.findall(r"from twoway_dist\.(\w+)", path.read_text())) & set(LAYERS[:depth]), (
                path
            )
