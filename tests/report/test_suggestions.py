import numpy as np
import pandas as pd
import pytest
from sample_arrays import samples_of

import twoway_dist as tw
from twoway_dist.report import suggestions
from twoway_dist.report.meanings import suggested

# Roadmap's own names, less the numbers and sides that part the states of one class.
ROADMAP = (
    "TssA TssFlnk TssFlnk TssFlnk Tx TxWk EnhG EnhG EnhA EnhA EnhWk "
    "ZNF/Rpts Het TssBiv EnhBiv ReprPC ReprPCWk Quies"
)


@pytest.mark.expects("unlike")
def test_roadmaps_18_states_get_their_published_classes_and_colours(public_data, tmp_path, twoway):
    model = tw.load(public_data / "atlas/model_18_core_K27ac.txt")
    marks = model.feature.values.tolist()
    cells = np.random.default_rng(0).random((1, 6, 360)) < model.means.values.repeat(20, 1)
    tw.save(samples_of(cells, features=marks), tmp_path / "data.zarr")
    twoway(
        "decode",
        tmp_path / "data.zarr",
        "--model",
        public_data / "atlas/model_18_core_K27ac.txt",
        "-o",
        tmp_path / "out",
    )
    names = pd.read_table(tmp_path / "out/suggested_names.tsv").name
    assert " ".join(names.str.extract(r"\((.*)\)")[0]) == ROADMAP
    colours = pd.read_table(tmp_path / "out/names.tsv").colour
    assert colours[[0, 4, 15, 17]].tolist() == ["#ff0000", "#008000", "#808080", "#ffffff"]
    twoway("report", tmp_path / "out", "--names", tmp_path / "out/suggested_names.tsv")
    assert pd.read_table(tmp_path / "out/names.tsv").name[:18].tolist() == names.tolist()


@pytest.mark.expects("unlike")
@pytest.mark.parametrize("has_control", [False, True])
def test_the_whole_profile_names_a_state(has_control):
    profiles = {
        "h3k4me3": [0.001, 0.9, 0.001, 0.001, 0.9],
        "H3K27AC": [0.001, 0.9, 0.001, 0.001, 0.9],
        "wgEncodeGm12878H3k27me3StdSig": [0.001, 0.001, 0.9, 0.001, 0.9],
        "H3K36me3_rep1": [0.001, 0.001, 0.001, 0.8, 0.9],
        "H3K9me3": [0.001, 0.001, 0.001, 0.001, 0.9],
        "H4K20me1": [0.001, 0.001, 0.9, 0.5, 0.9],
    } | ({"WCE": [0.001, 0.15, 0.01, 0.01, 0.9]} if has_control else {})
    means = np.array(list(profiles.values()))
    model = tw.make_model(
        np.full(len(means), 1 / len(means)), 0.9 * np.eye(5) + 0.02, means, family="bernoulli"
    )
    labels = tw.decode(samples_of(np.zeros((1, len(means), 10)), features=list(profiles)), model)
    labels["feature_cluster"][:] = np.arange(len(means)) + 1
    names = [one.name for one in suggested(model, labels)]
    assert names == ["Quiescent", "Active promoter", "Polycomb repression", "Transcription", "Artefact"]


def test_genes_tell_promoters_from_enhancers():
    acetylated = suggestions.of_marks({"h3k27ac": 1.0}, {"h3k27ac"}, False)
    assert suggestions.with_genes(acetylated, 3, 1) == suggestions.ACTIVE_ENHANCER
    assert suggestions.with_genes(acetylated, 50, 1) == suggestions.PROMOTER
    assert suggestions.with_genes(suggestions.PROMOTER, 1, 1) == suggestions.ACTIVE_ENHANCER
