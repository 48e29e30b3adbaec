"""A paragraph for a paper's methods, from what the model and the labels record."""

import xarray as xr

from twoway_dist.data.chains import sample_names
from twoway_dist.data.places import window_width
from twoway_dist.data.transforms import brief
from twoway_dist.report.findings import counted, joined, length
from twoway_dist.version import __version__

_PAPER = "Bartolucci, Chiaromonte, Kuruppumullage Don and Lindsay, J. Comput. Graph. Stat. 26:388-402, 2017"
_FAMILIES = {
    "gaussian": "Gaussian",
    "student-t": "Student's t",
    "bernoulli": "Bernoulli",
    "poisson": "Poisson",
    "mixed": "a mixture of families of",
}
_OBJECTIVES = {
    "variational": "a variational lower bound on the likelihood",
    "row": "the row composite likelihood",
    "row-column": "the row-column composite likelihood",
    "full": "the full likelihood",
}
_DECODERS = {
    "joint": "Each window was given its most probable state",
    "viterbi": "The windows were labelled by the most probable path",
    "composite": "Each window was given its most probable state under the column term",
}


def _model(model: xr.Dataset, words: dict[str, str]) -> str:
    attrs = model.attrs
    parts = [f"{_FAMILIES.get(attrs['family'], attrs['family'])} emissions"]
    if "state_copies" in model:
        parts.append("a path of whole copy numbers for each clone")
    elif attrs.get("paths") == "each":
        parts.append("a path of states for each cluster")
    if attrs.get("variances") in ("cluster", "state", "both"):
        parts.append("a spread for each " + attrs["variances"].replace("both", "cluster and state"))
    parts += ["an offset for depth"] if "depth" in model else ["an offset"] if attrs.get("offset") else []
    parts += [counted(model["coefficients"].size, "covariate")] if "coefficients" in model else []
    parts += [
        f"a level for each {words.get(kind, kind)}"
        for kind in ("feature", "window")
        if f"{kind}_level" in model
    ]
    sizes = (
        f"{counted(model.sizes['cluster'], words['cluster'])} and {counted(model.sizes['state'], 'state')}"
    )
    return f"The model had {sizes}, with {joined(parts, len(parts))}."


def _fitting(model: xr.Dataset) -> list[str]:
    attrs = model.attrs
    if "method" not in attrs:
        return ["Its parameters were given, and not fitted."]
    sentences = []
    if attrs.get("choices"):
        sentences.append(
            "Settings that the command does not give were chosen from the data, by its automatic mode."
        )
    ending = "converged" if attrs["converged"] else f"did not converge ({attrs['stop_reason']})"
    seed = f" from seed {attrs['seed']}" if "seed" in attrs else ""
    objective = _OBJECTIVES.get(attrs["method"], f"the {attrs['method']} objective")
    return [*sentences, f"It was fitted by EM on {objective}{seed}, and {ending}."]


def methods_of(model: xr.Dataset, labels: xr.Dataset, kept: xr.Dataset, words: dict[str, str]) -> str:
    width = window_width(labels["window_state"])
    data = (
        f"{counted(labels.sizes['feature'], words['feature'])} in {counted(labels.sizes['window'], 'window')}"
    )
    data += f" of {length(width)}" if width else ""
    data += f" from {counted(len(sample_names(labels)), 'sample')}" if "sample" in labels.coords else ""
    sentences = [
        f"We analysed {data} with twoway_dist {model.attrs.get('twoway_version', __version__)}, which "
        f"clusters {words['features']} and segments windows in one hidden Markov model ({_PAPER})."
    ]
    if transform := brief(model.attrs.get("transform", "")):
        sentences.append(f"The values were first transformed by {transform}.")
    sentences += [_model(model, words), *_fitting(model)]
    sentences.append(_DECODERS[labels.attrs.get("decoder", "joint")] + ".")
    if "q" in kept:
        sentences.append(
            "Enrichments were tested against circular shifts of each annotation along its chromosomes, and "
            "their intervals come from a block bootstrap."
        )
    if "versions" in model.attrs:
        sentences.append(f"The fit used {model.attrs['versions']}.")
    if "cells_digest" in kept.attrs:
        sentences.append(
            f"twoway_dist's digest of the values was {int(kept.attrs['cells_digest']) % 2**64:016x}."
        )
    return " ".join(sentences)
