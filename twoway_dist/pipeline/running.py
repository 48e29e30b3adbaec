"""A job on its own: claim the folder, read the files, run, and publish."""

import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from twoway_dist.data.situations import situation
from twoway_dist.engine import graphs
from twoway_dist.engine.cluster import running_on, scratch_in
from twoway_dist.engine.storage.snapshots import watching
from twoway_dist.kernels.compilation import cache, jit
from twoway_dist.needs import warn_unused
from twoway_dist.options import PANEL, Computing, Reading, Resuming
from twoway_dist.pipeline.job import Checkpoints, Job
from twoway_dist.progress import Progress, Tracking
from twoway_dist.readers.reading import noting_files, read_with
from twoway_dist.readers.unused_options import used_by_a_job
from twoway_dist.report.results import Results
from twoway_dist.store.folders import Output, output_folder


@contextmanager
def _compiling_ahead(is_growing: bool) -> Iterator[None]:
    """If the block has to compile, a second process meanwhile compiles what it will need later."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        code = f"from twoway_dist.pipeline.warming import ahead_of_a_job; ahead_of_a_job({is_growing})"
        quiet = subprocess.DEVNULL
        helpers.append(
            subprocess.Popen([sys.executable, "-P", "-c", code], stdin=quiet, stdout=quiet, stderr=quiet)
        )

    jit.NOTICE.at_first = start if cache.FOLDER and graphs.threads() > 1 else None
    try:
        yield
    finally:
        jit.NOTICE.at_first = None
        for helper in helpers:
            helper.kill()
            helper.wait()


@contextmanager
def claimed(output: str, given: Mapping[str, Any]) -> Iterator[Output]:
    """The folder, and the place to compute. Nothing is published if a store that the job opened changes."""
    earlier = Resuming.among(given)
    with (
        output_folder(output, force=earlier.force, resume=earlier.resume) as out,
        running_on(Computing.among(given), can_resume=True),
        scratch_in(out.scratch, Computing.among(given)),
        watching(),
        _compiling_ahead(is_growing=not {"states", "init", "model"} & given.keys()),
    ):
        yield out


@contextmanager
def run_job(
    sources: Sequence[str],
    output: str,
    given: Mapping[str, Any],
    progress: Progress,
    *,
    is_selecting: bool,
    command: str = "",
) -> Iterator[tuple[Results, Path]]:
    """Give the results and their draft folder, which is published when the block ends."""
    job = Job.of(given, is_selecting=is_selecting, sources=sources)
    reading = Reading.among(given)
    resume = Resuming.among(given).resume
    with claimed(output, given) as out:
        progress("reading", 0, None, None)
        with noting_files() as files:
            prepared = job.prepare(read_with(sources, reading, used_by_a_job(given)))
        job = job.made_from(sources, files, command)
        warn_unused(PANEL, situation(given, prepared.data))
        if job.is_fitting and not resume:  # it would follow some other selection
            Checkpoints.named_after(out.checkpoint).chosen.unlink(missing_ok=True)
        yield job.run(prepared, out.draft, Tracking(progress, out.checkpoint, resume)), out.draft
