"""Scores of a segmentation against evidence that no fit saw: genes' expression, and tested enhancers.

Each is a ridge regression on the states' shares of some bases, learnt on the odd chromosomes and tested on
the even ones, and the reverse.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score, roc_auc_score

PROMOTER = 2000  # bases on each side of a gene's start
ENHANCER = 500  # on each side of a tested place


def read_segments(path):
    segments = pd.read_csv(path, sep="\t", names=["chrom", "start", "end", "state"])
    return segments.assign(state=pd.factorize(segments.state)[0])


def shares(segments, chroms, starts, ends):
    """(region, state): the share of each region's bases that each state covers."""
    out = np.zeros((len(chroms), segments.state.max() + 1))
    for chrom, part in segments.groupby("chrom"):
        here = (chroms == chrom).to_numpy()
        edges = part[["start", "end"]].to_numpy().ravel()
        for state in range(out.shape[1]):
            lengths = (part.end - part.start) * (part.state == state)
            before = np.cumsum(np.c_[0 * lengths, lengths])
            out[here, state] = np.interp(ends[here], edges, before) - np.interp(starts[here], edges, before)
    return out / (ends - starts).to_numpy()[:, None]


def crossed(predictors, outcome, chroms):
    """The outcome on the numbered chromosomes, and its predictions from those of the other parity."""
    numbers = pd.to_numeric(chroms.str.removeprefix("chr"), errors="coerce").to_numpy()
    predicted = np.full(len(outcome), np.nan)
    for parity in 0, 1:
        learnt, tested = numbers % 2 == parity, numbers % 2 == 1 - parity
        predicted[tested] = Ridge().fit(predictors[learnt], outcome[learnt]).predict(predictors[tested])
    return outcome[~np.isnan(numbers)], predicted[~np.isnan(numbers)]


def expressed_genes(data):
    columns = {0: "chrom", 3: "start", 4: "end", 6: "strand", 8: "notes"}
    genes = pd.read_csv(Path(data, "genes/gencode_10_genes.gtf.gz"), sep="\t", header=None, comment="#")
    genes = genes[list(columns)].rename(columns=columns)
    genes["gene_id"] = genes.notes.str.extract(r'gene_id "([^".]+)')
    genes["start"] -= 1
    return genes.merge(pd.read_csv(Path(data, "genes/expression.tsv"), sep="\t"), on="gene_id")


def expression_r2(data, segments, sample):
    genes = expressed_genes(data)
    first = genes.start.where(genes.strand == "+", genes.end)
    promoters = shares(segments, genes.chrom, first - PROMOTER, first + PROMOTER)
    bodies = shares(segments, genes.chrom, genes.start, genes.end)
    return r2_score(*crossed(np.c_[promoters, bodies], np.log1p(genes[sample].to_numpy()), genes.chrom))


def enhancer_auroc(data, segments):
    places = pd.read_csv(Path(data, "genes/enhancers_GM12878.tsv.gz"), sep="\t")
    around = shares(segments, places.chrom, places.start - ENHANCER, places.start + ENHANCER)
    return roc_auc_score(*crossed(around, (places["values"] == "activating").to_numpy(float), places.chrom))


def of_genomes(data, beds):
    """The three scores, from the BED file of each of the two samples."""
    segments = {sample: read_segments(path) for sample, path in beds.items()}
    scores = {f"R2 {sample}": expression_r2(data, part, sample) for sample, part in segments.items()}
    return scores | {"AUROC": enhancer_auroc(data, segments["GM12878"])}
