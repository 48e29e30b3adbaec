import gzip
import http.server
import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest

from twoway_dist.pipeline import tutorial_data

# The sources' sizes in bytes, as GitHub has them.
SIZES = {
    "genomes/GM12878_chr21_binary.txt.gz": 506_302,
    "replicates/h3k27ac_counts.tsv.gz": 3_842_576,
    "cells/ov2295_counts.tsv.gz": 2_903_321,
}


def as_published(path):
    """A file of the test data, in the form that its source has."""
    if path.parent.name == "genomes":
        codes = pd.read_table(path, skiprows=1).to_numpy() @ 2 ** np.arange(8, -1, -1)
        headings = gzip.decompress(path.read_bytes()).split(b"\n", 2)[:2]
        return b"\n".join([*headings, *(b"%d" % code for code in codes), b""])
    if path.parent.name == "cells":
        table = pd.read_table(path).sort_values(["chrom", "start"])
        table.index = table.chrom.str[3:] + ":" + (table.start + 1).astype(str)
        return table.iloc[:, 3:].T.to_csv(sep="\t", index_label="cell").encode()
    return path.read_bytes() if path.parent.name == "genes" else gzip.decompress(path.read_bytes())


@pytest.fixture
def served(tmp_path, monkeypatch):
    (tmp_path / "host").mkdir()
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "host")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(tutorial_data, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("TWOWAY_DATA_FROM", raising=False)
        yield tmp_path / "host"
        server.shutdown()


@pytest.mark.slow
def test_each_kind_of_source_becomes_the_test_datas_file(served, public_data, tmp_path, twoway, monkeypatch):
    every = [file for files in tutorial_data.SETS.values() for file in files]
    files = [file for file in every if file.name in SIZES or file.name.startswith("genes/")]
    monkeypatch.setitem(tutorial_data.SETS, "chromatin", files)
    for file in files:
        content = as_published(public_data / file.name)
        assert len(content) == SIZES.get(file.name, len(content))
        (served / file.source).parent.mkdir(parents=True)
        (served / file.source).write_bytes(content)
    twoway("fetch", "chromatin", "-o", tmp_path / "data")
    for file in files:
        texts = (
            gzip.decompress((folder / file.name).read_bytes()) for folder in (tmp_path / "data", public_data)
        )
        assert len(set(texts)) == 1


def test_a_wrong_or_absent_file_is_refused_and_nothing_is_replaced(served, public_data, tmp_path, twoway):
    out = tmp_path / "data"
    (file,) = tutorial_data.SETS["clones"]
    assert "--from" in twoway("fetch", "clones", "-o", out, status=1).stderr
    (served / file.source).parent.mkdir(parents=True)
    (served / file.source).write_text("<html>Sign in</html>")
    assert "checksum" in twoway("fetch", "clones", "-o", out, status=2).stderr
    assert "does not exist" in twoway("fetch", "clones", "-o", out, "--from", served, status=2).stderr
    assert not out.exists()
    twoway("fetch", "clones", "-o", out, "--from", public_data)
    twoway("fetch", "clones", "-o", out)
    (out / file.name).write_text("mine")
    assert "move it away" in twoway("fetch", "clones", "-o", out, "--from", public_data, status=2).stderr
    assert (out / file.name).read_text() == "mine"
