"""Every option, with its default, its type and its help. docs/options.md is written from these."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twoway_dist.declarations import (
    Choice,
    ChoiceByName,
    Group,
    Kind,
    Need,
    Number,
    Switch,
    Texts,
    Whole,
    option,
)


def _modules_in(folder: str) -> dict[str, str]:
    """A folder's modules by the names that users give, found by their files so that none is imported."""
    paths = sorted((Path(__file__).parent / folder).glob("[a-z]*.py"))
    return {path.stem.replace("_", "-"): path.stem for path in paths}


FAMILY_MODULES = _modules_in("model/families")
ESTIMATOR_MODULES = _modules_in("likelihoods/estimators")
TEXT_FORMAT_MODULES = _modules_in("readers/formats/text")
SIGNAL_STATISTICS = ("mean", "sum", "max", "total")
INTERVAL_STATISTICS = ("count", "coverage", "presence")
STATISTICS = SIGNAL_STATISTICS + INTERVAL_STATISTICS
# The offsets that are worked out from the counts.
DEPTH = "depth"
BACKGROUND = "background"
DEPTHS = (DEPTH, BACKGROUND)
NONE = "none"  # as a transform or an offset, which keeps `auto` from choosing one
# The defaults, unless a starting model has others.
FAMILY = "gaussian"
STRUCTURE = "free"

COPY_NUMBERS = "copy-numbers"  # as a structure
ABSOLUTE = "absolute"  # as a ploidy

# The values of `levels` that give each kind.
FEATURE_LEVELS = ("feature", "both")
WINDOW_LEVELS = ("window", "both")
_NAME = Kind("NAME")
_FILE = Kind("FILE", is_path=True)
_BED = Kind("BED", is_path=True)
_FILES = Texts("FILE", is_path=True, repeats=True)
_MODEL = Kind("MODEL", is_path=True)


def _has_scores(transform: str) -> bool:
    steps = (step.partition("@")[0] for step in transform.split(","))
    return any("-scores" in step or "background" in step or "poisson-test" in step for step in steps)


def _exports(*formats: str) -> Need:
    return Need(
        f"without --export {' or '.join(formats)}",
        lambda given: set(formats) & set(Texts().check("export", given.get("export", ()))),
    )


# What options need. A fact about the data that is not known counts as met.
_SCORES = Need(
    "without a --transform that takes scores", lambda given: _has_scores(given.get("transform", ""))
)
_SAMPLES = Need("on data of one sample", lambda given: given.get("sample_count") != 1)
_STARTS = Need("on windows that have no positions", lambda given: given.get("has_starts", True))
_FIGURES = Need(
    "on a model with no scores, Poisson test, depths or windows' levels",
    lambda given: given.get("has_figures", True),
)
_GRID = Need("without a range of clusters or states", lambda given: given.get("is_selecting", True))
_MORE_WINDOWS = Need(
    "on data with no more windows than that", lambda given: given["sample"] < given.get("window_count", 2**63)
)
_SEARCH = Need("with --init, which is the only start", lambda given: given.get("init") is None)
_DRAWS = Need(_SEARCH.words, lambda given: given.get("init") is None or given.get("standard_errors"))
_ERRORS = Need("without --standard-errors", lambda given: given.get("standard_errors"))
_ANCHORS = Need("without --anchors", lambda given: given.get("anchors"))
_CLUSTER = Need(
    "without a scheduler or --workers",
    lambda given: any(given.get(name) for name in ("scheduler", "scheduler_file", "workers")),
)


@dataclass(frozen=True)
class Reading(Group):
    """Reading the data. An option that does not apply to the input draws a warning."""

    encoding: str | None = option(None, _NAME, "A table's text encoding, such as cp1252.", "detected")
    decimal: str | None = option(
        None, Choice(among=("point", "comma")), "A table's decimal mark.", "detected"
    )
    one_based: bool | None = option(
        None, Switch(off="--zero-based"), "How a table counts its starts.", "detected"
    )
    sheet: str | None = option(None, _NAME, "A workbook's sheet.")
    lines: str | None = option(
        None, Choice(among=("windows", "features", "cells")), "What a table has one line for.", "detected"
    )
    feature_name: str | None = option(None, _NAME, "The column or dimension of features.")
    window_name: str | None = option(None, _NAME, "The column or dimension of windows.")
    value_name: str | None = option(None, _NAME, "The column or variable of values.")
    window: int | str | None = option(None, Kind("WIDTH"), "Summarise tracks in windows of 200, 50kb, 1Mb...")
    chrom_sizes: Any = option(None, _FILE, "Chromosome lengths, as sizes or .fai.")
    windows: Any = option(None, _BED, "Summarise tracks in these windows.")
    statistic: str | None = option(
        None,
        Choice(among=STATISTICS),
        "A track's summary in a window.",
        "mean of signals, count of intervals",
    )
    uncovered: str | None = option(
        None, Choice(among=("missing", "zero")), "Bases that a signal lacks.", "missing"
    )
    chroms: Any = option(None, Kind("A,B,..."), "Keep only these chromosomes.")
    blacklist: Any = option(None, _BED, "Windows that overlap these regions are missing.")
    missing: float | None = option(None, Number(), "A number that means missing, such as -1.")
    shift: int | None = option(
        None,
        Whole(least=-(10**6), most=10**6, metavar="BASES"),
        "Count a read this far from its 5' end. It makes a BED with strands a file of reads.",
        "100",
    )
    min_mapq: int = option(0, Whole(least=0, most=255), "Leave out reads of a lower mapping quality.")
    keep_reads: tuple[str, ...] = option(
        (),
        Choice(among=("duplicate", "failed", "secondary", "supplementary"), repeats=True),
        "Count these too.",
    )
    control: tuple[str, ...] = option((), _FILES, "Control reads, for the poisson-test of every mark.")
    layer: str | None = option(None, _NAME, "An AnnData's layer.", "X")
    barcodes: Any = option(None, _FILE, "Keep only the fragments of these barcodes.")
    groups: Any = option(None, _FILE, "A table of barcode and group: each group's fragments are one feature.")
    min_fragments: int = option(1, Whole(least=1, most=10**9), "Leave out barcodes with fewer fragments.")
    format: str | None = option(
        None, Choice(among=TEXT_FORMAT_MODULES.keys()), "What the text files hold.", "recognised"
    )
    features: tuple[str, ...] = option(
        (), Texts("PATTERN", repeats=True), "Keep the features of this name or shell pattern.", "all"
    )
    split_names: str | None = option(
        None, Kind("SAMPLE.MARK"), "Make samples of marks from features whose names join the two like this."
    )

    @property
    def binning(self) -> bool:
        return self.window is not None or self.windows is not None


@dataclass(frozen=True)
class Transforming(Group):
    """Transforming the cells."""

    transform: str = option(
        "",
        _NAME,
        "normal-scores, z-scores, background-scores, above-background, log1p, log2, asinh, clip:LOW:HIGH, "
        "threshold:X, poisson-test or none; commas join several.",
    )
    transform_by: str | None = option(
        None,
        Choice(among=("sample",)),
        "Take the scores within each sample.",
        "all samples together",
        needs=(_SCORES, _SAMPLES),
    )

    @property
    def by(self) -> str | None:
        """`transform_by`, if the transform has a step that it bears on."""
        return self.transform_by if _has_scores(self.transform) else None


@dataclass(frozen=True)
class Shifting(Group):
    """Covariates, offsets and trials."""

    covariates: tuple[str, ...] = option((), _FILES, "A table or store, by window, by feature or by both.")
    offset: tuple[str, ...] = option(
        (), _FILES, "Likewise, with a fixed slope of 1; or depth or background, for counts; or none."
    )
    trials: str | None = option(
        None, _FILE, "Likewise, for a binomial or a beta-binomial.", "a Bismark file's own"
    )


@dataclass(frozen=True)
class Sizing(Group):
    """The size of one model."""

    clusters: Any = option(None, Kind("N|each"), "Clusters of features, or one for each.", "the start's")
    states: Any = option(None, Kind("N"), "States of windows.", "the start's")
    init: str | None = option(None, _MODEL, "Start from this model alone.")


@dataclass(frozen=True)
class Selecting(Group):
    """A grid of sizes, and the rule that chooses one."""

    clusters: Any = option(range(1, 11), Kind("RANGE"), "Such as 2-6, 2,4,8 or each.", "1-10")
    states: Any = option(range(2, 16), Kind("RANGE"), "Such as 2-6 or 2,4,8.", "2-15")
    splits: int = option(100, Whole(least=1, most=10**4), "Random halvings of the cells.", needs=(_GRID,))
    threshold: float = option(
        0.9, Number(least=0, most=1), "The relative performance that is enough.", needs=(_GRID,)
    )
    sample: int | None = option(
        None,
        Whole(metavar="WINDOWS", least=1, most=2**62),
        "Select on this many windows, in stretches.",
        "all",
        needs=(_GRID, _MORE_WINDOWS),
    )


@dataclass(frozen=True)
class Pinning(Group):
    """Clusters that are known."""

    known_clusters: str | None = option(None, _FILE, "A table of features whose clusters are fixed.")


@dataclass(frozen=True)
class Chaining(Group):
    """Cutting the windows into chains."""

    gaps: str = option(
        "break", Choice(among=("break", "ignore")), "Whether a gap ends a chain.", needs=(_STARTS,)
    )


@dataclass(frozen=True)
class Fitting(Chaining):
    """The model and the effort. A checkpoint is refused if any of these has changed."""

    method: str = option(
        "row-column",
        Choice(among=ESTIMATOR_MODULES.keys()),
        "The estimator; variational suits most real data.",
    )
    family: Any = option(
        None,
        ChoiceByName(among=FAMILY_MODULES.keys()),
        "The cells' distribution; or one for each pattern of names, as in 'H3K*=gaussian,*=bernoulli'.",
        FAMILY,
    )
    variances: str | None = option(
        None,
        Choice(among=("shared", "cluster", "state", "both")),
        "What the variance or the dispersion differs by.",
        "shared",
    )
    variance_floor: float | None = option(
        None, Number(least=0), "The least variance.", "a thousandth of a feature's, unless shared"
    )
    initial: str | None = option(
        None, Choice(among=("stationary", "free")), "The distribution that starts a chain.", "stationary"
    )
    structure: str | None = option(
        None,
        Choice(among=("free", "additive", "shared", COPY_NUMBERS)),
        "Of the means. A path for each cluster takes shared, or with depths additive.",
        STRUCTURE,
    )
    paths: str | None = option(
        None, Choice(among=("shared", "each")), "One path of states, or one for each cluster.", "shared"
    )
    ploidy: Any = option(
        None,
        Kind("N,N,...|absolute"),
        "The mean copy number to look near, for all clones or for each; or absolute, if the cells say it.",
        "the lowest that fits",
    )
    reference: tuple[str, ...] = option(
        (),
        Texts("PATTERN", repeats=True),
        "Normal features, by name or pattern, which set the windows' levels.",
    )
    levels: str | None = option(
        None,
        Choice(among=(NONE, "feature", "window", "both")),
        "Give each of these a level of its own, so that clusters and states tell shapes and not heights.",
        NONE,
    )
    starts: int | None = option(
        None, Whole(least=1, most=10**5), "Starting points to try.", "8", needs=(_SEARCH,)
    )
    moves: int | None = option(
        None,
        Whole(least=0, most=10**5),
        "Moves to try from the best.",
        "while they help, if starts is over 1",
        needs=(_SEARCH,),
    )
    max_iter: int = option(1000, Whole(least=0, most=10**9), "The most iterations.")
    tol: float = option(1e-8, Number(least=0), "Stop at this gain per observed cell.")
    accelerate: bool = option(True, Switch(off="--no-accelerate"), "Whether to lengthen EM's steps.")
    seed: int = option(0, Whole(least=0, most=2**63 - 1), "Seed of the random draws.", needs=(_DRAWS,))

    @property
    def start_count(self) -> int:
        return self.starts or 8


@dataclass(frozen=True)
class Validating(Fitting):
    """The fits of a selection, which get less effort by default."""

    starts: int | None = Fitting.with_default("starts", None, "4, or 1 for a composite likelihood")
    moves: int | None = Fitting.with_default("moves", None, "4, or 0 for a composite likelihood")
    max_iter: int = Fitting.with_default("max_iter", 200)
    tol: float = Fitting.with_default("tol", 1e-4)


@dataclass(frozen=True)
class Applying(Chaining):
    """A model that was fitted earlier."""

    gaps: Any = Chaining.with_default("gaps", None, "the model's")
    model: str | None = option(None, _MODEL, "A fit's folder, a model's store, or ChromHMM's model_K.txt.")
    transform_from: str | None = option(
        None,
        Choice(among=("model", "data")),
        "Whose figures the transform, the depths and the windows' levels take.",
        "the data's on the model's windows, and else the model's",
        needs=(_FIGURES,),
    )


@dataclass(frozen=True)
class Bootstrapping(Group):
    """Uncertainty."""

    standard_errors: bool = option(False, Switch(), "Give each parameter a standard error.")
    bootstraps: int = option(
        100, Whole(least=10, most=10**5), "The simulated arrays behind them.", needs=(_ERRORS,)
    )


@dataclass(frozen=True)
class Decoding(Group):
    """Labelling."""

    decoder: str = option(
        "joint",
        Choice(among=("joint", "viterbi", "composite")),
        "Each window's likeliest state, the likeliest path, or the paper's posteriors.",
    )
    precision: float | None = option(
        None,
        Number(least=0, most=0.25),
        "The most by which a state's stored probability may be off; 0 keeps every digit.",
        "0 up to 2,097,152 windows, and else 0.01, or 0.00005 with --export bigwig",
    )


@dataclass(frozen=True)
class Reporting(Group):
    """More in the results folder."""

    export: tuple[str, ...] = option(
        (),
        Choice(
            among=("bed9", "bigwig", "tsv", "chromhmm", "hub", "igv", "predicted", "figures"), repeats=True
        ),
        "Also write a coloured track, state probabilities, parameter tables, ChromHMM's files, a UCSC track "
        "hub, an IGV session, each feature's predicted values, or the figures as SVG, PDF and PNG.",
    )
    state_names: tuple[str, ...] = option(
        (), Texts("A,B,...", separator=","), "A name for each state, in order."
    )
    annotations: tuple[str, ...] = option(
        (),
        Texts("BED", is_path=True, repeats=True),
        "Report the states' enrichment in these.",
        flag="--annotation",
    )
    name_files: tuple[str, ...] = option(
        (),
        _FILES,
        "Names, colours and order of states and clusters: a table, or ChromHMM's mapping files.",
        flag="--names",
    )
    anchors: tuple[str, ...] = option(
        (), _FILES, "Report the states' enrichment around these, such as start sites."
    )
    flank: int = option(
        2000, Whole(least=0, most=10**9, metavar="BASES"), "On each side of an anchor.", needs=(_ANCHORS,)
    )
    genes: str | None = option(
        None, Kind("GTF", is_path=True), "Report each gene's states, and the states' enrichment in genes."
    )
    expression: str | None = option(
        None,
        Kind("TABLE", is_path=True),
        "With genes: report expression by state. It has a column for each sample.",
    )
    reproducibility: bool = option(
        False, Switch(), "Report the chance that each call would come back. Replicates always get it."
    )
    genome: str | None = option(
        None,
        _NAME,
        "The assembly, for a hub or a session.",
        "known by its lengths",
        needs=(_exports("hub", "igv"),),
    )


@dataclass(frozen=True)
class Revising(Group):
    """Writing a report again."""

    chrom_sizes: Any = option(
        None,
        _FILE,
        "Chromosome lengths, as sizes or .fai.",
        "the fit's",
        needs=(_exports("bigwig", "hub", "igv"),),
    )
    forget: tuple[str, ...] = option(
        (),
        Choice(among=("names", "annotations", "anchors", "genes"), repeats=True),
        "Drop these earlier additions.",
    )


@dataclass(frozen=True)
class Rereading(Group):
    """The data behind a results folder, which differences and reproducibility read again."""

    input: tuple[str, ...] = option((), _FILES, "The data, if its files have moved.", "where they were")


@dataclass(frozen=True)
class Contrasting(Group):
    """Differences between two groups of samples."""

    groups: str | None = option(
        None,
        Kind("TABLE", is_path=True),
        "A table of sample and group.",
        "the sample sheet's, or two samples",
    )
    between: tuple[str, ...] = option((), Texts("A,B", separator=","), "The two groups to compare, of more.")
    fdr: float = option(0.05, Number(least=1e-300, most=1), "The expected share of false regions.")
    genes: str | None = option(
        None, Kind("GTF", is_path=True), "Give each region its nearest gene.", "the report's"
    )


@dataclass(frozen=True)
class Choosing(Group):
    """The features of a panel. These are keys of a batch file, and no flags."""

    input: tuple[str, ...] = option((), _FILES, "The data, as for INPUT.")
    features: tuple[str, ...] = option(("*",), Texts(), "Names or shell patterns.", "all")
    exclude: tuple[str, ...] = option((), Texts(), "Names or patterns to leave out.")
    auto: bool = option(False, Switch(), "Choose from the data whatever is not given, as `auto` does.")


@dataclass(frozen=True)
class Simulating(Group):
    """Drawing data."""

    model: str | None = Applying.with_default("model", None)
    clusters: int | None = option(None, Whole(least=1, most=10**4), "Clusters of the built-in model.")
    states: int | None = option(None, Whole(least=1, most=10**4), "States of the built-in model.")
    features: int | None = option(None, Whole(least=1, most=10**7), "How many features to draw.")
    windows: int | None = option(None, Whole(least=1, most=4 * 10**9), "How many windows, on one chromosome.")
    chrom_sizes: str | None = option(None, _FILE, "Chromosome names and lengths, to cover with windows.")
    window: int | str = option(200, Kind("BASES"), "A window's width.")
    seed: int = option(0, Whole(least=0, most=2**128), "Seed of the draws.")


@dataclass(frozen=True)
class Warming(Group):
    """The jobs to compile for."""

    families: tuple[str, ...] = option(
        (),
        Choice(among=FAMILY_MODULES.keys(), repeats=True),
        "Their families.",
        "bernoulli and gaussian",
        flag="--family",
    )
    methods: tuple[str, ...] = option(
        (),
        Choice(among=ESTIMATOR_MODULES.keys(), repeats=True),
        "Their estimators.",
        "variational, and row-column for gaussian",
        flag="--method",
    )
    states: int | None = option(None, Whole(least=1, most=200), "Their number of states.", "any")


@dataclass(frozen=True)
class Threading(Group):
    """Threads."""

    threads: int | None = option(
        None,
        Whole(least=1, most=4096),
        "Threads to compute on; with --workers, for each of them.",
        "the CPUs that Slurm, the cgroup and the affinity mask allow; 1 for a worker",
    )


@dataclass(frozen=True)
class Computing(Threading):
    """Where the work runs."""

    scheduler: str | None = option(
        None, Kind("ADDRESS"), "Run on the Dask cluster at this address, or in this scheduler file."
    )
    scheduler_file: str | None = option(None, _FILE, "The file that `dask scheduler` wrote.")
    wait: float = option(20, Number(metavar="SECONDS", least=0), "For its first worker.", needs=(_CLUSTER,))
    workers: int | None = option(None, Whole(least=1, most=1024), "Run on N local processes.", "threads")
    memory: str | None = option(None, Kind("SIZE"), "What one task may use.", "256MiB")
    verbose: bool = option(False, Switch(), "Log the plan of the passes on standard error.")


@dataclass(frozen=True)
class Replacing(Group):
    """Earlier results."""

    force: bool = option(False, Switch(), "Replace earlier results, once the new ones are whole.")


@dataclass(frozen=True)
class Resuming(Replacing):
    """Earlier results and interrupted runs."""

    resume: bool = option(False, Switch(), "Continue an interrupted run in DIR.")


_MODELLING = (Pinning, Transforming, Fitting, Shifting, Bootstrapping, Decoding, Reporting, Reading)
COMMANDS: dict[str, tuple[type[Group], ...]] = {
    "auto": (Sizing, *_MODELLING, Computing, Resuming),
    "fit": (Sizing, *_MODELLING, Computing, Resuming),
    "decode": (Applying, Shifting, Decoding, Reporting, Reading, Computing, Resuming),
    "add": (Shifting, Reading, Computing),
    "select": (Selecting, *_MODELLING, Computing, Resuming),
    "batch": (Computing, Resuming),
    "ingest": (Reading, Transforming, Computing, Replacing),
    "simulate": (Simulating, Shifting, Computing, Replacing),
    "report": (Reporting, Revising, Rereading, Threading),
    "differences": (Contrasting, Rereading, Threading, Replacing),
    "compare": (Threading, Replacing),
    "info": (Reading,),
    "warm-up": (Warming, Threading),
    "fetch": (),
}
PANEL: tuple[type[Group], ...] = (Choosing, Sizing, Selecting, *_MODELLING)  # the keys of a batch file
