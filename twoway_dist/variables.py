"""The variables that we return or store, with their dimensions and meanings. A family declares its own."""

from typing import Any

import xarray as xr

VARIABLES: dict[str, tuple[tuple[str, ...], str]] = {
    "value": (("feature", "window"), "Each feature's value in each window; NaN is missing"),
    "control": (("feature", "window"), "The count of control reads, for the Poisson test"),
    "successes": (("feature", "window"), "The successes behind a percentage"),
    "trials": (("feature", "window"), "The trials behind a percentage, or behind a count of successes"),
    "predicted": (("feature", "window"), "Each cell's posterior mean"),
    "cluster": (("cluster",), "Cluster number, by falling weight unless clusters were known"),
    "state": (("state",), "State number, by rising mean in cluster 1"),
    "next_state": (("next_state",), "State number of the following window"),
    "covariate": (("covariate",), "Covariate name"),
    "sample": (("window",), "Sample, such as a cell type"),
    "chrom": (("window",), "Chromosome"),
    "start": (("window",), "First base of the window, counted from 0"),
    "end": (("window",), "The base after the window's last"),
    "weights": (("cluster",), "Prior probability of each cluster"),
    "transition": (("state", "next_state"), "Probability of the following window's state"),
    "stationary": (("state",), "Long-run share of each state; a chain starts from it, or from `initial`"),
    "initial": (("state",), "The distribution that starts a chain"),
    "cluster_family": (("cluster",), "The distribution of each cluster's cells"),
    "feature_family": (("feature",), "The distribution of each feature's cells"),
    "depth": (("depth_sample", "feature"), "Each feature's mean, or its background's; its log is the offset"),
    "transform_figures": (
        ("transform_row", "feature", "figure"),
        "What the transform took from each feature, in each of its steps and samples",
    ),
    "fitted_span": (
        ("fitted_chrom", "span_edge"),
        "Where the fitted windows of each chromosome start and end",
    ),
    "feature_sd": (("feature",), "The standard deviation of each feature's fitted cells"),
    "feature_misfit": (("feature",), "Each feature's mean squared Pearson residual, with each capped at 25"),
    "means": (
        ("cluster", "state"),
        "Mean of a cell on the data's scale, at zero covariates, offset and levels",
    ),
    "link_means": (("cluster", "state"), "The means on the link scale"),
    "cluster_effect": (("cluster",), "Each cluster's additive effect on the link scale; 0 for cluster 1"),
    "state_effect": (("state",), "Each state's additive effect on the link scale"),
    "coefficients": (("covariate",), "Each covariate's slope on the link scale"),
    "feature_level": (("feature",), "What is added to all of a feature's means, on the link scale"),
    "window_level": (("window",), "What is added to all of a window's means, on the link scale"),
    "window_level_variance": ((), "The variance of the windows' levels, by which they are shrunk"),
    "known_cluster": (("feature",), "The cluster that the user fixed; 0 where it was estimated"),
    "membership": (
        ("feature", "cluster"),
        "The estimator's own cluster probabilities, where decoding starts",
    ),
    "loglik": ((), "The estimator's objective at the returned parameters"),
    "loglik_trace": (("iteration",), "The objective before the last run of EM and after each iteration"),
    "trial_kind": (("trial",), "The kind of each start, then of each move from the best so far"),
    "trial_loglik": (("trial",), "The objective that each trial reached on the cells searched"),
    "trial_passes": (("trial",), "The passes that each trial took"),
    "tried_clusters": (("tried",), "The clusters of each model that `auto` tried"),
    "tried_states": (("tried",), "The states of each model that `auto` tried"),
    "tried_score": (("tried",), "Its log density on a held-out cell, less that of the least model"),
    "clusters": (("clusters",), "Number of clusters"),
    "states": (("states",), "Number of states"),
    "score": (("clusters", "states"), "Mean over the splits of the score on the hidden cells"),
    "score_error": (("clusters", "states"), "Standard error of that mean"),
    "split_score": (("split", "clusters", "states"), "Each split's score on its hidden cells"),
    "wins": (("clusters", "states"), "Splits in which this model scored best"),
    "free_parameters": (("clusters", "states"), "Number of free parameters"),
    "relative_performance": (
        ("clusters", "states"),
        "The score's place between the worst (0) and the best (1)",
    ),
    "state_name": (("state",), "The user's name for each state"),
    "annotation": (("annotation",), "Annotation name"),
    "fold_enrichment": (("state", "annotation"), "Share of the annotated bases over share of all bases"),
    "shared_bases": (("state", "annotation"), "Bases that are in the state and in the annotation"),
    "state_bases": (("state",), "Bases in each state"),
    "offset": (("offset",), "Bases downstream of an anchor"),
    "neighbourhood": (("state", "offset"), "Share of the anchors in the state, over its share of all bases"),
    "overlap": (("state_a", "state_b"), "Bases that are in both states; off a genome, windows"),
    "match": (("state_a",), "The other segmentation's state that goes with it"),
    "is_paired": (("state_a",), "Whether no other state has that match for its own"),
    "agreement": ((), "Share of the bases in paired states"),
    "adjusted_rand": ((), "Adjusted Rand index of the bases' states"),
    "cluster_a": (("feature",), "The cluster in the first labels"),
    "cluster_b": (("feature",), "The cluster in the second labels"),
    "changed": (("feature",), "Whether those two clusters are not a pair"),
    "picture_feature": (("picture_row",), "Each row's place among the features"),
    "picture_cells": (("picture_row", "picture_column"), "The mean of a feature's cells in some windows"),
    "example_state": (("example",), "The state of each window that is shown as an example"),
    "example_cells": (("picture_row", "example"), "The cells of those windows"),
    "feature_cluster": (("feature",), "Each feature's cluster; 0 for a feature with no data"),
    "cluster_probability": (("feature", "cluster"), "Posterior probability of each feature's cluster"),
    "window_state": (("window",), "Each window's state; 0 for a window with no data"),
    "state_probability": (("window", "state"), "Posterior probability of each window's state"),
}
COUNTS = ("successes", "trials")  # coordinates of percentages that were read with them


def described(name: str, values: Any, *before: Any) -> xr.Variable:
    """Return the values as the variable of that name. `before` are dimensions that come before its own."""
    dims, description = VARIABLES[name]
    return xr.Variable((*before, *dims), values, {"description": description})
