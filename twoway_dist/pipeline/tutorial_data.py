"""The tutorials' public data: where each file comes from, and how it is brought into an ordinary form.

tutorial_data.sha256 has the checksum of each file's text in that form, before any compression.
"""

import gzip
import hashlib
import http.client
import io
import os
import urllib.request
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from twoway_dist.errors import InputError
from twoway_dist.progress import Progress

HOST = "https://raw.githubusercontent.com"
_TIMEOUT = 60  # seconds
_MARKS = "CTCF", "H3K27ac", "H3K27me3", "H3K36me3", "H3K4me1", "H3K4me2", "H3K4me3", "H3K9ac", "H4K20me1"
_CHROMS = [f"chr{name}" for name in [*range(1, 23), "X"]]
_CELL_WINDOW = 5_000_000


class PublicFile(NamedTuple):
    name: str  # within the folder of data
    source: str  # on GitHub: owner, repository, commit and path
    convert: Callable[[bytes], bytes] = bytes


def _binary_marks(sample: str, chrom: str, codes: bytes) -> bytes:
    """ChromHMM's file. Below its two headings, the source has each window's marks as the bits of a number."""
    count = len(_MARKS)
    lines = np.array(["\t".join(f"{code:0{count}b}") + "\n" for code in range(2**count)], bytes)
    header = f"{sample}\t{chrom}\n" + "\t".join(_MARKS) + "\n"
    return header.encode() + lines[np.array(codes.splitlines()[2:], int)].tobytes()


def _windows_down(table: bytes) -> bytes:
    """A line for each window, from a line for each cell under headings such as 1:5000001."""
    counts = pd.read_table(io.BytesIO(table), index_col=0).T
    places = [heading.split(":") for heading in counts.index]
    windows = pd.DataFrame(
        [(f"chr{chrom}", int(first) - 1) for chrom, first in places], counts.index, ["chrom", "start"]
    )
    windows["end"] = windows["start"] + _CELL_WINDOW
    order = np.lexsort([windows["start"], [[*_CHROMS, "chrY"].index(chrom) for chrom in windows["chrom"]]])
    return windows.join(counts).iloc[order].to_csv(sep="\t", index=False, lineterminator="\n").encode()


_GENOMES = [
    PublicFile(
        f"genomes/{sample}_{chrom}_binary.txt.gz",
        "gcyuan/diHMM/a8ef2db13fc11ecfcb1897c2a44952b1e689b2e3/"
        f"data/hg19/{sample}/bin2dec200bpFiles/{sample}_{chrom}_bin2dec.txt",
        partial(_binary_marks, sample, chrom),
    )
    for sample in ("GM12878", "H1hesc")
    for chrom in _CHROMS
]
_GENES = PublicFile(
    "genes/gencode_10_genes.gtf.gz",
    "crazyhottommy/epigenomics_concept_learning/54e049820abd5a7cace5f96bca130455e075fee6/"
    "data/epigenome_Roadmap/annotation/gencode_10_genes.gtf.gz",
    gzip.decompress,
)
_REPLICATES = PublicFile(
    "replicates/h3k27ac_counts.tsv.gz",
    "tushiqi/MAnorm2/adc5815f89573d3e82112c183839c5cd72edb79c/"
    "utility/data-raw/H3K27Ac/LCLs_Caucasian.H3K27ac_example_profile_bins.xls",
)
_CELLS = PublicFile(
    "cells/ov2295_counts.tsv.gz",
    "elkebir-group/phertilizer_data/f1432a1107625b208b59d44971f6eaa32c9d0476/"
    "DLP_data/binned_read_counts.merged.tsv",
    _windows_down,
)
SETS = {"chromatin": [*_GENOMES, _GENES, _REPLICATES], "clones": [_CELLS]}


def _checksums() -> dict[str, str]:
    lines = Path(__file__).with_suffix(".sha256").read_text("ascii").splitlines()
    return {name: checksum for checksum, name in map(str.split, lines)}


def _checked(read: Callable[[], bytes], checksum: str, place: object, remedy: str) -> bytes:
    try:
        text = read()
    except (ValueError, IndexError, EOFError, gzip.BadGzipFile, zlib.error):
        text = b""
    if hashlib.sha256(text).hexdigest() != checksum:
        raise InputError(f"{place} does not have the expected checksum; {remedy}")
    return text


def _from_disk(path: Path, checksum: str, remedy: str) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} does not exist; {remedy}")
    return _checked(lambda: gzip.decompress(path.read_bytes()), checksum, path, remedy)


def _from_source(file: PublicFile, checksum: str) -> bytes:
    url = f"{HOST}/{file.source}"
    remedy = "run this again, or fetch the data on another machine and give that folder with --from"
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
            content = response.read()
    except (OSError, http.client.HTTPException) as error:
        raise OSError(f"cannot download {url} ({error}); {remedy}") from error
    return _checked(partial(file.convert, content), checksum, url, remedy)


def fetch(name: str, folder: Path, local: Path | None, progress: Progress) -> list[Path]:
    """Files that the folder has already are checked and kept, so an interrupted run goes on."""
    checksums = _checksums()
    paths = [folder / file.name for file in SETS[name]]
    for done, (file, path) in enumerate(zip(SETS[name], paths, strict=True)):
        progress("fetching", done, len(paths), None)
        checksum = checksums[file.name]
        if path.exists():
            _from_disk(path, checksum, "move it away, or choose another folder")
            continue
        if local is None:
            text = _from_source(file, checksum)
        else:
            text = _from_disk(local / file.name, checksum, "--from takes a folder that fetch wrote")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        draft.write_bytes(gzip.compress(text, 3, mtime=0))
        draft.replace(path)
    return paths
