"""ChromHMM's files for an atlas, made from the two real genomes, so that it has real runs and patterns.

usage: make_atlas.py DATA_FOLDER OUTPUT SAMPLES

Each sample is one of the two genomes. A third of its chromosomes are rotated, by twelfths of their length.
One sample in four lacks a mark, and one in four has two marks swapped.
"""

import gzip
import sys
from pathlib import Path

import numpy as np

PARTS = 12


def parts_of(path):
    """A file's marks, and its lines as gzip members, which can be joined in any order."""
    _, marks, body = gzip.decompress(path.read_bytes()).split(b"\n", 2)
    marks = marks.decode().split()
    lines = np.frombuffer(body, np.uint8).reshape(-1, 2 * len(marks))
    shorter = lines[:, 2:]  # without the first mark
    return marks, [
        [gzip.compress(part.tobytes(), 4) for part in np.array_split(x, PARTS)] for x in (lines, shorter)
    ]


def main(data, output, samples):
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)
    for path in sorted(Path(data, "genomes").glob("*_binary.txt.gz")):
        genome, chrom, _ = path.name.split("_")
        marks, (whole, shorter) = parts_of(path)
        for number in range(genome != "GM12878", int(samples), 2):
            names = list(marks)
            rng = np.random.default_rng(number)
            if rng.random() < 0.25:
                a, b = rng.choice(len(names), 2, replace=False)
                names[a], names[b] = names[b], names[a]
            is_short = rng.random() < 0.25
            rng = np.random.default_rng([number, *chrom.encode()])
            turn = rng.integers(1, PARTS) if rng.random() < 1 / 3 else 0
            parts = shorter if is_short else whole
            sample = f"E{number + 1:03}"
            header = f"{sample}\t{chrom}\n" + "\t".join(names[is_short:]) + "\n"
            members = [gzip.compress(header.encode()), *parts[turn:], *parts[:turn]]
            (output / f"{sample}_{chrom}_binary.txt.gz").write_bytes(b"".join(members))


if __name__ == "__main__":
    main(*sys.argv[1:])
