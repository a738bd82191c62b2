"""Evidence for any column, the composition, the methods and the report."""

import base64
import re
import warnings
from html.parser import HTMLParser
from pathlib import Path

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_scanpy import assign, composition, methods_text, report, split, summary, undo
from tests.scanpy.cells import no_warning
from tests.scanpy.genes.tissue import GENES, MARKERS, N_RAISED, TYPES
from tests.scanpy.genes.tissue import clean_study as study

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="module")
def _named():
    cells = study(2)
    cells.obs["sample"] = np.where((np.arange(200) % 5 == 0) & (cells.obs["kind"] != "B"), "small", "large")
    sc.tl.scap(cells, markers={kind: MARKERS[kind] for kind in ("B", "T", "NK")})
    return cells


@pytest.fixture
def named(_named):
    """B, T and NK cells, and the monocytes as new_0. The small sample has no B cells."""
    return _named.copy()


@pytest.fixture
def joined(named):
    """Two samples that were named apart. Their new_0 are of different types."""
    other = sc.tl.scap(study(3, ["B", "T", "Ery"]), markers={kind: MARKERS[kind] for kind in ("B", "T")}, copy=True)
    return anndata.concat({"first": named, "second": other}, label="sample")


@pytest.mark.parametrize("form", [lambda kind: kind, lambda kind: kind.astype(str), lambda kind: kind.cat.codes])
def test_any_column_of_names_has_evidence(form):
    cells = study(2)
    cells.obs["theirs"] = form(cells.obs["kind"])
    with no_warning():
        table = summary(cells, key="theirs")
        ax = sc.pl.scap_evidence(cells, key="theirs", show=False)
    for k, name in enumerate(cells.obs["theirs"][::50]):
        assert len({*table["genes_for"][name]} & {*GENES[N_RAISED * k : N_RAISED * (k + 1)]}) == 10
    assert list(table["n_cells"]) == [50] * 4 and table["confidence"].isna().all()
    assert len(ax.get_yticklabels()) == 4 and "nan" not in [text.get_text() for text in ax.texts]


def test_the_evidence_outlives_concat(named):
    rejoined = anndata.concat([named[:70], named[70:]])
    with no_warning():
        table = summary(rejoined)
    assert table["confidence"].to_dict() == pytest.approx(summary(named)["confidence"].to_dict())
    assert set(table["genes_for"]["B"]) <= set(GENES[:N_RAISED])


@pytest.mark.parametrize("values", [np.linspace(0, 1, 200), [f"barcode{k}" for k in range(200)]])
def test_a_column_that_makes_no_groups_is_refused(named, values):
    named.obs["odd"] = values
    for call in (lambda: summary(named, "odd"), lambda: composition(named, "odd")):
        with pytest.raises(ValueError, match="measurements or identifiers"):
            call()


def test_the_composition_counts_each_type_in_each_sample(named):
    named.obs["treated"] = named.obs["sample"] == "small"
    with no_warning():
        table = composition(named, "sample", covariates="treated")
    assert list(table) == ["treated", "B", "T", "NK", "new_0"] and table.index.name == "sample"
    assert table.to_numpy().tolist() == [[False, 50, 40, 40, 40], [True, 0, 10, 10, 10]]
    assert composition(named, "sample", key="kind")["Mono"].tolist() == [40, 10]


def test_what_does_not_describe_samples_is_refused(named):
    with pytest.raises(ValueError, match=r"`sample_key` names 'samples'.*Did you mean 'sample'"):
        composition(named, "samples")
    with pytest.raises(ValueError, match="several values in the sample 'large'"):
        composition(named, "sample", covariates=["kind"])
    named.obs.loc["s2c0", "sample"] = None
    with pytest.raises(ValueError, match="no value for 1 cells"):
        composition(named, "sample")


@pytest.mark.parametrize("function", [composition, sc.pl.scap_composition, lambda cells, _: summary(cells)])
def test_a_number_that_means_two_things_is_pointed_out(joined, function, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    with pytest.warns(UserWarning, match="separate runs, so 'new_0' may mean"):
        function(joined, "sample")
    with no_warning():
        function(joined[(joined.obs["scap"] != "new_0") | (joined.obs["sample"] == "first")].copy(), "sample")


def test_the_bars_show_the_shares_and_the_doubt(named):
    named.obs["scap_confidence"] = np.where(named.obs["scap"] == "T", 0.75, 1)
    ax = sc.pl.scap_composition(named, "sample", ax=plt.subplots()[1], show=False)
    cells, doubtful = ([np.ptp(path.vertices[:, 0]) for path in boxes.get_paths()] for boxes in ax.collections)
    assert np.allclose(cells, [5 / 17, 4 / 17, 4 / 17, 4 / 17, 0, 1 / 3, 1 / 3, 1 / 3])
    assert np.allclose(doubtful, [0, 1 / 17, 0, 0, 0, 1 / 12, 0, 0])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["large (170)", "small (30)"]


def test_the_methods_say_what_ran_and_what_was_decided(named):
    reference = DATA / "reference_version_1.h5ad"
    sc.tl.scap(named, reference=reference, labels={"s2c0": "B"}, batch_key="sample", n_runs=3, random_state=7)
    assign(named, {"T": "killer", "NK": "killer"})
    split(named, "killer", markers=MARKERS, n_neighbors=10)
    assign(named, "doublet", cells=["s2c1", "s2c2"])
    assign(named, {"B": "mistake"})
    undo(named)
    text = methods_text(named)
    said = ["200 cells", f"version {named.uns['scap']['version']}", "n_runs=3", "seed was 7", '"sample"', "Leone"]
    said += ["1 labelled cell and the reference reference_version_1.h5ad.", '"T" and "NK" were merged as "killer"']
    said += ["using marker genes that we supplied (n_neighbors=10)", '2 chosen cells were named "doublet"']
    assert [part for part in said if part not in text] == []
    assert "mistake" not in text and str(DATA) not in text and "resolution" not in text


def test_the_methods_name_each_source_of_markers(tmp_path):
    cells = study(2)
    cells.var_names = ["MS4A1", "CD79A", "CD79B", *GENES[3:]]
    pd.DataFrame({"cell_type": "mine", "gene": MARKERS["T"]}).to_csv(tmp_path / "lab.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Most of the built-in genes are absent.
        sc.tl.scap(cells, markers=["builtin", tmp_path / "lab.csv"], tissue="blood")
    assert "built-in marker genes for blood and the marker genes in lab.csv." in methods_text(cells)


def test_the_methods_claim_nothing_that_did_not_run(adata):
    sc.tl.scap(adata)
    text = methods_text(adata)
    assert "3 clusters" in text and not re.search("marker|reference|label|Batch|revised|hand", text)
    adata.obs.loc["cell0", "scap"] = "1"
    assert "name of 1 cell by hand" in methods_text(adata)
    assert 'labelled cells (from "known")' in methods_text(anndata.read_h5ad(DATA / "format_version_1.h5ad"))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def test_the_report_stands_alone_and_keeps_names_as_text(named, tmp_path):
    hostile = '<b>"$\\x$ & 细胞<script>'
    assign(named, {"new_0": hostile})
    named.obs["sample"] = named.obs["sample"].astype(str) + "<i>"
    with pytest.warns(UserWarning, match="disagrees"):
        sc.tl.scap(named, markers={kind: MARKERS[kind] for kind in TYPES[:4]})
    obs = named.obs.copy()
    page = Page(report(named, tmp_path / "report.html", "sample"))
    assert {"b", "i", "script", "link"}.isdisjoint(page.tags) and named.obs.equals(obs) and not plt.get_fignums()
    pictures = [link.removeprefix("data:image/png;base64,") for link in page.links if not link.startswith("#")]
    assert [base64.b64decode(picture)[:4] for picture in pictures] == [b"\x89PNG"] * 4
    wanted = [hostile, "small<i>", MARKERS["B"][0], "run disagrees", methods_text(named).split("\n")[0]]
    assert [part for part in wanted if part not in page.text] == []
    undo(named)
    assert "disagrees" not in Page(report(named, tmp_path / "report.html")).text


def test_joined_samples_with_no_embedding_and_no_genes_still_get_a_report(joined, tmp_path):
    bare = anndata.AnnData(obs=joined.obs)
    with pytest.warns(UserWarning, match="separate runs"):
        page = Page(report(bare, str(tmp_path / "report.html")))
    assert "no embedding" in page.text and "separate runs" in page.text and page.tags.count("img") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"path": "cells.h5ad"}, "ends in .html"),
        ({"path": "nowhere/report.html"}, "no folder"),
        ({"path": "report.html", "sample_key": "donor"}, "`sample_key` names 'donor'"),
        ({"path": "report.html", "basis": "umap"}, "`basis` names 'umap'"),
    ],
)
def test_a_report_that_cannot_be_made_writes_nothing(named, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        report(named, **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        ({"markers": MARKERS | {"B": [*MARKERS["B"], "CD19"]}}, "markers", "genes in `markers` are not in"),
        ({"markers": MARKERS, "label_penalty": 1e6}, "idle_source", "No cells fit any type of `markers`"),
        ({"markers": MARKERS, "restrict_to": ("few", ["yes"])}, "few_cells", "only 20 cells"),
    ],
)
def test_warnings_about_the_knowledge_are_kept_and_reported(tmp_path, arguments, kind, words):
    cells = study(2)
    cells.obs["few"] = pd.Categorical(np.resize(["yes", *["no"] * 9], 200))
    with pytest.warns(UserWarning) as caught:
        sc.tl.scap(cells, key_added="mine", **arguments)
    assert sum(words in str(one.message) for one in caught) == 1
    assert kind in cells.uns["mine"]["findings"]["kind"]
    assert words in Page(report(cells, tmp_path / "report.html", key="mine")).text
