"""The usual name of a chromatin state, from all of its marks, and from the genes if there are any.

The classes, mnemonics and colours are those of Roadmap Epigenomics (Kundaje et al. 2015).
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

CLEAR = 0.4  # of a mark's range, from which it is present
FAINT = 0.03  # from which it may be weakly present
CONTROL = "control"
_MARK = re.compile(r"(?<![a-z\d])(h[34][_.-]?k\d+[_.-]?(?:me\d|ac)|ctcf)(?![a-z\d])")
_JOINED_MARK = re.compile(r"(h[34]k\d+(?:me\d|ac)|ctcf)")  # as in ENCODE's "Gm12878H3k4me3StdSig"
_CONTROL = re.compile(r"(?<![a-z])(input|control|ctrl|wce|igg|mock)(?![a-z])")
_ACETYL = {"h3k27ac", "h3k9ac"}
_ENHANCER = {"h3k4me1", "h3k4me2"}
_ELONGATION = {"h3k36me3", "h3k79me2"}
_SILENCING = {"h3k9me3", "h3k9me2"}
_REPRESSIVE = {"h3k27me3", *_SILENCING}
_MOST_MARKS = 0.8  # of the marks, which no real state has together
# Fold enrichments at genes' starts. On ENCODE's marks, promoters have 14 to 36, and enhancers under 5.
_AT_STARTS = 10
_AWAY_FROM_STARTS = 1.5


class Suggestion(NamedTuple):
    name: str
    mnemonic: str = ""
    colour: tuple[int, int, int] | None = None

    def __str__(self) -> str:
        return f"{self.name} ({self.mnemonic})" if self.mnemonic else self.name


UNNAMED = Suggestion("")
PROMOTER = Suggestion("Active promoter", "TssA", (255, 0, 0))
FLANKING = Suggestion("Flanking promoter", "TssFlnk", (255, 69, 0))
TRANSCRIPTION = Suggestion("Transcription", "Tx", (0, 128, 0))
WEAK_TRANSCRIPTION = Suggestion("Weak transcription", "TxWk", (0, 100, 0))
GENIC_ENHANCER = Suggestion("Genic enhancer", "EnhG", (194, 225, 5))
ACTIVE_ENHANCER = Suggestion("Active enhancer", "EnhA", (255, 195, 77))
WEAK_ENHANCER = Suggestion("Weak enhancer", "EnhWk", (255, 255, 0))
ENHANCER = Suggestion("Enhancer", "Enh", (255, 255, 0))
REPEATS = Suggestion("ZNF genes and repeats", "ZNF/Rpts", (102, 205, 170))
HETEROCHROMATIN = Suggestion("Heterochromatin", "Het", (138, 145, 208))
BIVALENT_PROMOTER = Suggestion("Bivalent promoter", "TssBiv", (205, 92, 92))
BIVALENT_ENHANCER = Suggestion("Bivalent enhancer", "EnhBiv", (189, 183, 107))
POLYCOMB = Suggestion("Polycomb repression", "ReprPC", (128, 128, 128))
WEAK_POLYCOMB = Suggestion("Weak Polycomb repression", "ReprPCWk", (192, 192, 192))
QUIESCENT = Suggestion("Quiescent", "Quies", (255, 255, 255))
# Roadmap has neither of these.
INSULATOR = Suggestion("Insulator", "", (10, 190, 254))
ARTEFACT = Suggestion("Artefact", "", (0, 0, 0))


def mark_in(name: str) -> str | None:
    """The one mark that a feature is named after, in any letter case; or CONTROL."""
    name = name.lower()
    marks = {re.sub(r"[_.-]", "", mark) for mark in _MARK.findall(name) or _JOINED_MARK.findall(name)}
    if not marks and _CONTROL.search(name):
        return CONTROL
    return marks.pop() if len(marks) == 1 else None


def _is_artefact(levels: Mapping[str, float]) -> bool:
    """Piles of reads that every antibody finds. Open chromatin raises a control too, but not all marks."""
    marks = {mark: level for mark, level in levels.items() if mark != CONTROL}
    high = {mark for mark, level in marks.items() if level >= CLEAR / 2}
    is_repressed = len(high & _REPRESSIVE) == len(marks.keys() & _REPRESSIVE) > 0
    is_everything = len(high) >= _MOST_MARKS * len(marks)
    control = levels.get(CONTROL, 0)
    if control >= CLEAR:
        return is_everything or control > 2 * max(marks.values())
    return is_everything and is_repressed and len(marks) >= 4 and bool(high & _SILENCING)


def _of_clear_marks(present: set[str], faint: set[str], measured: set[str]) -> Suggestion | None:
    if "h3k4me3" in present:
        if "h3k27me3" in present:
            return BIVALENT_PROMOTER
        if present & _SILENCING and not present & _ACETYL:
            return REPEATS
        is_unacetylated = measured & _ACETYL and not present & _ACETYL
        return FLANKING if "h3k4me1" in present or is_unacetylated else PROMOTER
    if present & (_ENHANCER | _ACETYL):
        if "h3k27me3" in present:
            return BIVALENT_ENHANCER
        if "h3k36me3" in present:
            return GENIC_ENHANCER
        return ACTIVE_ENHANCER if present & _ACETYL else WEAK_ENHANCER if measured & _ACETYL else ENHANCER
    if "h3k27me3" in present:
        return POLYCOMB
    if present & _SILENCING:
        return REPEATS if "h3k36me3" in faint else HETEROCHROMATIN
    if "ctcf" in present:
        return INSULATOR
    return TRANSCRIPTION if present & _ELONGATION else None


def _of_faint_marks(levels: Mapping[str, float]) -> Suggestion | None:
    """By the strongest. H4K20me1 lies in both transcribed and repressed genes, so it comes last."""
    for mark in sorted(levels, key=lambda mark: (mark == "h4k20me1", -levels[mark])):
        for marks, suggestion in (
            ({"h3k4me3"}, FLANKING),
            (_ENHANCER | _ACETYL, WEAK_ENHANCER),
            ({*_ELONGATION, "h4k20me1"}, WEAK_TRANSCRIPTION),
            ({"h3k27me3"}, WEAK_POLYCOMB),
            (_SILENCING, HETEROCHROMATIN),
            ({"ctcf"}, INSULATOR),
        ):
            if mark in marks:
                return suggestion
    return None


def of_marks(levels: Mapping[str, float], faint: set[str], is_quiet: bool) -> Suggestion:
    """`levels` are shares of each mark's range. The `faint` marks are at least above their background."""
    marks = {mark: level for mark, level in levels.items() if mark != CONTROL}
    if not marks:
        return UNNAMED
    if _is_artefact(levels):
        return ARTEFACT
    known = [level for mark, level in marks.items() if mark != "h4k20me1"]
    least = max(CLEAR, max(known, default=0) * CLEAR)
    present = {mark for mark, level in marks.items() if level >= least}
    if marks.get("h3k4me1", 1) < 0.8 * marks.get("h3k4me3", 0) and "h3k4me3" in present:
        present.discard("h3k4me1")  # a promoter's own has some too
    found = _of_clear_marks(present, faint, set(marks))
    found = found or _of_faint_marks({mark: marks[mark] for mark in faint & marks.keys()})
    return found or (QUIESCENT if is_quiet and len(marks.keys() - {"ctcf"}) > 1 else UNNAMED)


def with_genes(suggestion: Suggestion, at_starts: float, in_bodies: float) -> Suggestion:
    """Promoters and enhancers share marks, and differ by where they lie. The figures are enrichments."""
    if at_starts >= _AT_STARTS:
        promoters = {
            UNNAMED: Suggestion("Promoter", "", PROMOTER.colour),
            ACTIVE_ENHANCER: PROMOTER,
            ENHANCER: FLANKING,
            WEAK_ENHANCER: FLANKING,
            BIVALENT_ENHANCER: BIVALENT_PROMOTER,
        }
        return promoters.get(suggestion, suggestion)
    enhancers = {PROMOTER: ACTIVE_ENHANCER, FLANKING: ENHANCER, BIVALENT_PROMOTER: BIVALENT_ENHANCER}
    if at_starts < _AWAY_FROM_STARTS and suggestion in enhancers:
        return enhancers[suggestion]
    return UNNAMED if suggestion == WEAK_TRANSCRIPTION and in_bodies < 1 else suggestion
