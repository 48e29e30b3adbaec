"""CRAM and SAM as a stream of BAM, which htslib makes on several threads in a process of its own.

Through pysam in this process, each record would become a Python object, on one thread.
"""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from subprocess import DEVNULL

import numpy as np

from twoway_dist.engine import graphs
from twoway_dist.errors import InputError
from twoway_dist.readers.files import File
from twoway_dist.readers.reads import bam

_VIEW = "import sys, pysam; pysam.view(*sys.argv[1:], catch_stdout=False)"
_MOST_THREADS = 8  # beyond which the counting cannot keep up


def fields(file: File, format_options: Sequence[bytes], chroms: int) -> Iterator[np.ndarray]:
    """As `bam.fields`. A file that htslib gives up on raises an OSError."""
    reading, writing = os.pipe()
    flags = ["-u", "--no-PG", "-@", str(min(graphs.threads(), _MOST_THREADS)), "-o", f"/dev/fd/{writing}"]
    flags += [f"--input-fmt-option={option.decode()}" for option in format_options]
    with open(reading, "rb"):
        with open(writing, "wb"):
            command = [sys.executable, "-P", "-c", _VIEW, *flags, os.path.abspath(file.path)]
            process = subprocess.Popen(command, pass_fds=[writing], stdout=DEVNULL, stderr=DEVNULL)
        try:
            yield from bam.all_fields(File(f"/dev/fd/{reading}", file.name), chroms)
        except InputError as error:  # the stream stopped short, so the fault is in the file behind it
            raise OSError("htslib cannot read it") from error
        else:
            if process.wait():
                raise OSError("htslib cannot read all of it")
        finally:
            process.kill()
            process.wait()
