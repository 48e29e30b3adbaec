"""Plots of data, models, labels and selections. Each takes a matplotlib `ax` and returns it.

A folder of results stands for its model or its labels, and brings its names, colours and order. Further
keywords, such as `cmap` and `vmax`, go to the matplotlib function that draws. Long arrays are averaged a
block at a time, so a whole genome needs little memory.
"""

from twoway_dist.report.plot.along_genome import data, examples, predicted, states
from twoway_dist.report.plot.of_models import convergence, means, selection, transitions
from twoway_dist.report.plot.of_samples import agreement, changes, coverage, variation
from twoway_dist.report.plot.of_states import enrichment, expression, neighbourhood

__all__ = [
    "agreement",
    "changes",
    "convergence",
    "coverage",
    "data",
    "enrichment",
    "examples",
    "expression",
    "means",
    "neighbourhood",
    "predicted",
    "selection",
    "states",
    "transitions",
    "variation",
]
