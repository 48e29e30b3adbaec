"""The heading of a report, and the few sentences with which it opens."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.analysis.enrichment import pooled
from twoway_dist.data.places import window_width
from twoway_dist.report.figure import Figure
from twoway_dist.report.meanings import WEAKLY
from twoway_dist.report.provenance import Provenance

_NAMED = 4  # samples, marks or sizes in a sentence
_ENRICHED = 2  # fold, from which an enrichment is a finding
_CHANCE = 0.05


def length(bases: float) -> str:
    unit = int(np.clip(np.log10(max(bases, 1)) // 3, 0, 3))
    return f"{bases / 1000**unit:.{3 if bases / 1000**unit < 999.5 else 4}g} {('bp', 'kb', 'Mb', 'Gb')[unit]}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def joined(words: Sequence[str], most: int = _NAMED) -> str:
    shown = [*words[: most - 1], f"{len(words) - most + 1:,} more"] if len(words) > most else list(words)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


class Findings(NamedTuple):
    figure: Figure
    provenance: Provenance
    words: dict[str, str]  # for a feature and a cluster
    sections: dict[str, Any]  # as the template has them

    def _used_clusters(self) -> list[dict[str, Any]]:
        return [cluster for cluster in self.sections["clusters"] if cluster["number"] and cluster["size"]]

    def heading(self) -> str:
        samples = self.figure.axis.samples
        sizes = self.figure.labels.sizes
        name = joined(samples) if 1 < len(samples) <= _NAMED else self.provenance.data_name or joined(samples)
        found = counted(sizes["feature"], self.words["feature"])
        if not self.sections["has_lone_features"]:
            found += f" in {counted(len(self._used_clusters()), self.words['cluster'])}"
        if not self.figure.legend.has_copies:
            found += f", {counted(sizes['state'], 'state')}"
        return f"{name}: {found}" if name else found

    def sentences(self) -> list[str]:
        parts = [self._data, self._clusters]
        parts += (
            [self._clones]
            if self.figure.legend.has_copies
            else [self._states, self._enrichment, self._changes, self._certainty]
        )
        return [sentence for part in parts if (sentence := part())]

    def _data(self) -> str:
        labels = self.figure.labels
        axis = self.figure.axis
        width = window_width(labels["window_state"])
        text = f"The data, from {name}, has" if (name := self.provenance.data_name) else "The data has"
        text += f" {counted(labels.sizes['feature'], self.words['feature'])}"
        text += f" in {counted(labels.sizes['window'], 'window')}"
        text += f" of {length(width)}" if width else ""
        if axis.chroms != [""]:
            chroms = axis.chroms
            text += f" on {joined(chroms) if len(chroms) <= _NAMED else counted(len(chroms), 'chromosome')}"
        text += f", over {counted(len(axis.samples), 'sample')}." if len(axis.samples) > 1 else "."
        return f"{text} {labels.attrs['scaling']}." if "scaling" in labels.attrs else text

    def _clusters(self) -> str:
        if self.sections["has_lone_features"]:
            return ""
        sizes = [
            f"{size:,}"
            for size in sorted((cluster["size"] for cluster in self._used_clusters()), reverse=True)
        ]
        text = f"The {self.words['features']} form {counted(len(sizes), self.words['cluster'])}"
        if len(sizes) > 2 * _NAMED:
            return f"{text}, with {sizes[-1]} to {sizes[0]} in each."
        return f"{text}, of {joined(sizes, 2 * _NAMED)}." if len(sizes) > 1 else f"{text}."

    def _clones(self) -> str:
        clones = self.sections["clones"]
        ploidies = [clone["ploidy"] for clone in clones["facts"].values()]
        ends = dict.fromkeys(f"{ploidy:.1f}" for ploidy in (min(ploidies), max(ploidies)))
        text = f"The ploidy is {' to '.join(ends)}"
        if unsure := sum(clone["other_ploidy"] is not None for clone in clones["facts"].values()):
            text += f", and is ambiguous for {counted(unsure, 'clone')}"
        return (
            f"{text}. No clone fits {counted(clones['misfit_count'], 'cell')}."
            if clones["misfit_count"]
            else f"{text}."
        )

    def _states(self) -> str:
        states = sorted(self.sections["states"], key=lambda state: -state["share"])
        if len(states) == 1:
            return "All windows are in one state."
        marked = [state for state in states[1:] if _clear_marks(state) and state["share"]]
        text = f"Of {len(states)} states, the commonest is {_described(states[0])}."
        return f"{text} The largest other with a clear signal is {_described(marked[0])}." if marked else text

    def _enrichment(self) -> str:
        if "q" not in self.figure.kept:
            return ""
        pool = pooled(self.figure.kept).transpose("state", "annotation")
        folds = np.where(pool["q"].values <= _CHANCE, np.nan_to_num(pool["fold_enrichment"].values), 0)
        v, n = np.unravel_index(folds.argmax(), folds.shape)
        if folds[v, n] < _ENRICHED:
            return ""
        state = self.figure.legend.states.titles[v]
        annotation = pool["annotation"].values[n]
        return f"The strongest enrichment is that of state {state} in {annotation}, {folds[v, n]:.3g}-fold."

    def _changes(self) -> str:
        contrasts = self.sections["contrasts"]
        if not contrasts or len(contrasts["samples"]) != 2 or not contrasts["changes"]:
            return ""
        (pair,) = contrasts["changes"]
        text = f"Before any test, {pair['a']} and {pair['b']} differ on {pair['share']:.0%} of the bases"
        if not pair["ranked"]:
            return f"{text}."
        first, second = (self.figure.legend.states.brief_titles[v] for v in pair["ranked"][0]["states"])
        return (
            f"{text}; the largest change is from state {first} to {second}, on {pair['ranked'][0]['length']}."
        )

    def _certainty(self) -> str:
        states = self.sections["states"]
        sure = np.average([state["sure"] for state in states], weights=[state["windows"] for state in states])
        return f"{sure:.0%} of the windows have a state of probability 0.9 or more."


def _clear_marks(state: dict[str, Any]) -> list[str]:
    return [name for name in state["meaning"].high if not name.endswith(WEAKLY)]


def _described(state: dict[str, Any]) -> str:
    text = f"state {state['name']}, which covers {state['share']:.1%}"
    if marks := _clear_marks(state):
        text += f" and is high in {joined(marks)}"
    return (
        f"{text} (perhaps {state['suggestion'].split(' (')[0]})"
        if state["suggestion"] and state["name"].isdecimal()
        else text
    )
