"""Run tutorials' `sh` and `python` blocks as a reader would, with the `twoway` beside this Python.

usage: follow_tutorials.py EMPTY_FOLDER [chromatin] [clones] [cluster] [--pictures]

With TWOWAY_DATA_FROM set to the public test data, nothing is downloaded. `--pictures` renews the manual's.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
PICTURES = {
    "chromatin": {
        "means.png": "states/figures/means.png",
        "locus.png": "locus.png",
        "people.png": "people.png",
    },
    "clones": {"clones.png": "clones/figures/data.png"},
    "cluster": {"changes.png": "genome/figures/changes.GM12878.H1hesc.png"},
}


def follow(name, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    text = (DOCS / f"tutorials/{name}.md").read_text()
    earlier = ""  # a reader's Python session goes on from block to block, so imports carry over
    for kind, code in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.M | re.S):
        command = ["sh", "-exc", code] if kind == "sh" else [sys.executable, "-c", earlier + code]
        subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path, "MPLBACKEND": "agg"}, check=True)
        earlier += "".join(re.findall(r"(?m)^import .*\n", code))
    for made in PICTURES[name].values():
        assert len(Image.open(Path(folder, made)).getcolors(2**24)) > 20, made


if __name__ == "__main__":
    folder, *names = (word for word in sys.argv[1:] if word != "--pictures")
    for name in names or PICTURES:
        follow(name, folder)
        for picture, made in PICTURES[name].items() if "--pictures" in sys.argv else ():
            image = Image.open(Path(folder, made)).convert("RGB").reduce(2)
            image.quantize(256, Image.Quantize.FASTOCTREE).save(DOCS / "tutorials" / picture, optimize=True)
