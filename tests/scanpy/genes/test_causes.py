"""Clusters that are not what they seem: damaged, shallow, mixed or treated cells, other tissues, and long lists."""

import re
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

import scap_scanpy
from scap_scanpy._input.known_genes import data_rows
from scap_scanpy._input.matrices import sampled_rows
from tests.scanpy.genes.tissue import with_components

pytestmark = pytest.mark.slow

TYPES = ["B", "T", "NK", "Mono", "Ery", "Mast", "Neuron"]
N_RAISED, N_PLAIN = 40, 700
PROGRAMMES = pd.DataFrame(data_rows("programmes.tsv")).query("mouse_id != '' and human_id != ''")
PLAIN = [f"Gene{number}" for number in range(N_PLAIN)]
MARKERS = {kind: PLAIN[N_RAISED * k : N_RAISED * k + 3] for k, kind in enumerate(TYPES[:4])}


def of_programme(programme):
    return np.r_[np.zeros(N_PLAIN, bool), PROGRAMMES["programme"] == programme]


def rates(kind):
    """The mean counts of a sound cell. About 3% are mitochondrial."""
    means = np.random.default_rng(0).lognormal(-0.5, 0.8, N_PLAIN + len(PROGRAMMES))
    means[: N_RAISED * len(TYPES)] = 0.03
    means[N_PLAIN:] = 0.1
    means[of_programme("mitochondrial")] = 1.2
    means[np.arange(len(means)) // N_RAISED == TYPES.index(kind)] = 3
    return means


def damaged(means, kept=0.3, share=0.45):
    mitochondrial = of_programme("mitochondrial")
    return np.where(mitochondrial, kept * means.sum() * share / (1 - share) / mitochondrial.sum(), kept * means)


def treated(means, programme):
    return means + 3 * of_programme(programme)


def cells_of(odd=(), n_odd=60, kinds=TYPES[:4], size=80, genes="human", seed=1):
    """Sound cells of the `kinds`, and "odd" ones that take turns among these mean counts."""
    means = [rates(kind) for kind in kinds for _ in range(size)] + [
        odd[k % len(odd)] for k in range(n_odd * any(map(len, odd)))
    ]
    kind = [*np.repeat(kinds, size), *["odd"] * (len(means) - size * len(kinds))]
    counts = sp.csr_matrix(np.random.default_rng(seed).poisson(means), dtype=np.float32)
    obs = pd.DataFrame(index=[f"s{seed}c{row}" for row in range(len(kind))])
    adata = anndata.AnnData(counts, obs, pd.DataFrame(index=[*PLAIN, *PROGRAMMES[genes]]))
    adata.uns["kind"] = np.array(kind, object)  # In `obs` it would be taken for a batch.
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return with_components(adata)


def some_labels(adata):
    kinds = pd.Series(adata.uns["kind"], adata.obs_names)
    return kinds[kinds != "odd"][::3]


def reference_of(kinds=TYPES[:4]):
    atlas = cells_of(kinds=kinds, seed=2)
    atlas.obs["kind"] = atlas.uns["kind"]
    return scap_scanpy.make_reference(atlas, "kind")


def warned(adata, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sc.tl.scap(adata, **arguments)
    return [str(one.message) for one in caught if one.category is UserWarning]


def odd_cluster(adata):
    return adata.obs["scap"][adata.uns["kind"] == "odd"].mode()[0]


def causes(adata):
    return scap_scanpy.summary(adata)["cause"].dropna().to_dict()


ODD = {
    "damaged": ("damaged", [damaged(rates("T"))], "4\\d% of its counts are mitochondrial"),
    "damaged of all types": ("damaged", [damaged(rates(kind), 0.1, 0.6) for kind in TYPES[:4]], "mitochondrial"),
    "shallow": ("shallow", [0.08 * rates("T")], "only \\d+ genes"),
    "shallow of all types": ("shallow", [0.03 * rates(kind) for kind in TYPES[:4]], "only \\d+ genes"),
    "doublets": ("mixture", [rates("B") + rates("Mono")], "mixture of '(B|Mono)' and '(B|Mono)'"),
    "uneven doublets": ("mixture", [rates("T") + 0.6 * rates("NK")], "mixture of 'T' and 'NK'"),
    "a spot": ("mixture", [(rates("B") + rates("T") + rates("NK")) / 3], "mixture of '\\w+' and '\\w+' and '\\w+'"),
    "interferon": ("interferon", [treated(rates("Mono"), "interferon")], "like 'Mono' with interferon genes"),
    "stress": ("stress", [treated(rates("B"), "stress")], "like 'B' with stress genes"),
    "cycling": ("cell cycle", [treated(rates("T"), "cell cycle")], "like 'T' with cell cycle genes"),
}
WORDS = {"damaged": "damaged", "shallow": "shallow", "mixture": "mixture", "batch": "batch", "tissue": "tissue"}
WORDS |= {programme: programme for programme in ("interferon", "stress", "cell cycle")}


@pytest.mark.parametrize("case", ODD)
def test_one_warning_and_the_summary_name_the_cause_and_no_other(case):
    cause, means, evidence = ODD[case]
    adata = cells_of(means)
    (message,) = warned(adata, labels=some_labels(adata))
    assert odd_cluster(adata).startswith("new_") and causes(adata)[odd_cluster(adata)] == cause
    assert set(causes(adata).values()) == {cause}
    assert re.search(evidence, message)
    assert [word for word in WORDS if word in message] == [cause]
    assert list(adata.uns["scap"]["findings"]["message"]) == [message]


REAL = {
    "plain": rates("Ery"),
    "small, as platelets are": 0.15 * rates("Ery"),
    "large": 3 * rates("Ery"),
    "rich in mitochondria, as heart muscle is": damaged(rates("Ery"), 2),
    "under interferon": treated(rates("Ery"), "interferon"),
    "with two types' genes and its own": (rates("T") + rates("NK") + rates("Ery")) / 3,
}


@pytest.mark.parametrize("case", REAL)
def test_a_real_type_without_a_name_gets_no_cause(case):
    adata = cells_of([REAL[case]])
    assert not warned(adata, labels=some_labels(adata))
    assert odd_cluster(adata) == "new_0" and not causes(adata)


@pytest.mark.parametrize("genes", ["human", "mouse", "human_id", "mouse_id"])
@pytest.mark.parametrize("cause", ["damaged", "stress"])
def test_genes_are_known_by_either_species_symbols_or_ids(cause, genes):
    adata = cells_of(ODD[cause][1], genes=genes)
    warned(adata, labels=some_labels(adata))
    assert causes(adata) == {"new_0": cause}


@pytest.mark.parametrize("source", ["markers", "reference", "labels"])
def test_damaged_cells_that_got_names_are_pointed_out(source):
    adata = cells_of([damaged(rates(kind)) for kind in TYPES[:4]])
    knowledge = {"markers": MARKERS, "reference": reference_of(), "labels": some_labels(adata)}
    (message,) = warned(adata, discover=False, **{source: knowledge[source]})
    assert message.startswith("About 60 cells of") and "mitochondrial" in message
    assert not causes(adata)


def test_a_named_cluster_of_damaged_cells_has_that_cause():
    adata = cells_of([damaged(rates("Mono"))], kinds=TYPES[:3])
    (message,) = warned(adata, markers=MARKERS)
    assert message.startswith("'Mono' looks damaged") and causes(adata) == {"Mono": "damaged"}


def test_the_same_cells_of_another_batch_have_that_cause():
    shift = np.random.default_rng(3).lognormal(0, 1, len(rates("B")))
    adata = cells_of([shift * rates(kind) for kind in TYPES[:4]], n_odd=240)
    (message,) = warned(adata, labels=some_labels(adata))
    assert "look like a batch" in message and set(causes(adata).values()) == {"batch"}


@pytest.mark.filterwarnings("ignore")
def test_a_cause_lasts_through_saving_renaming_splitting_and_subsets(tmp_path):
    adata = cells_of([damaged(rates(kind), 0.1, 0.6) for kind in ("B", "T")])
    sc.tl.scap(adata, labels=some_labels(adata), n_clusters=5)
    scap_scanpy.assign(adata, {"new_0": "debris"})
    assert causes(adata) == {"debris": "damaged"}
    scap_scanpy.split(adata, "debris", n_clusters=2)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    read = anndata.read_h5ad(tmp_path / "cells.h5ad")
    assert causes(read) == causes(read[::3]) == {"debris,0": "damaged", "debris,1": "damaged"}
    scap_scanpy.undo(read)
    scap_scanpy.assign(read, {"debris": "T"})
    assert not causes(read)


def test_a_split_finds_causes_of_its_own():
    adata = cells_of(ODD["stress"][1])
    sc.tl.scap(adata, labels=some_labels(adata), discover=False)
    labels = some_labels(adata)
    with pytest.warns(UserWarning, match="'B,new_0' looks like 'resting' with stress genes"):
        scap_scanpy.split(adata, "B", labels=labels[labels == "B"].replace("B", "resting"))
    assert causes(adata) == {"B,new_0": "stress"}


@pytest.mark.parametrize("kinds", [["B", "Ery", "Mast"], ["B", "T", "Ery", "Mast", "Neuron"], ["NK", *TYPES[4:]]])
def test_a_sample_that_mostly_fits_no_type_may_be_of_another_tissue(kinds):
    (message,) = warned(cells_of(kinds=kinds), reference=reference_of())
    assert message.startswith(f"{np.mean(np.isin(kinds, TYPES[4:])):.0%} of the cells") and "another tissue" in message


def test_one_type_that_a_reference_lacks_is_no_other_tissue():
    assert not warned(cells_of(kinds=TYPES[:5]), reference=reference_of())


@pytest.mark.parametrize(("n_cells", "depth"), [(4, 1), (8, 0.25), (20, 0.5)])
def test_spots_that_are_named_from_a_reference_are_called_mixtures(n_cells, depth):
    members = np.random.default_rng(0).multinomial(n_cells, [0.4, 0.3, 0.2, 0.1], 300)
    adata = cells_of(depth * members @ [rates(kind) for kind in TYPES[:4]], n_odd=300, kinds=[])
    (message,) = warned(adata, reference=reference_of())
    assert "mixtures" in message and set(scap_scanpy.summary(adata)["cause"]) == {"mixture"}


@pytest.mark.parametrize(("ambient", "depth"), [(0, 1), (0, 0.2), (0.3, 1)])
def test_single_cells_are_no_mixtures_even_in_ambient_rna(ambient, depth):
    sound = np.array([rates(kind) for kind in TYPES[:4]])
    adata = cells_of(depth * (sound + ambient * (sound.mean(axis=0) - sound)), n_odd=320, kinds=[])
    assert not warned(adata, reference=reference_of())


def relatives(shared, n_listed):
    """Cells with a relative of NK that has this share of its genes' counts, and markers with a long list for NK."""
    relative = rates("NK")
    relative[2 * N_RAISED : 3 * N_RAISED] *= shared
    relative[4 * N_RAISED : 5 * N_RAISED] = 3
    markers = MARKERS | {"NK": PLAIN[2 * N_RAISED :][:n_listed], "ILC": PLAIN[4 * N_RAISED :][:2]}
    return cells_of([relative], n_odd=80), markers


@pytest.mark.parametrize(("shared", "n_listed"), [(0.8, 40), (0.7, 30), (0.8, 20)])
def test_a_long_list_does_not_quietly_take_a_relatives_cells(shared, n_listed):
    adata, markers = relatives(shared, n_listed)
    messages = warned(adata, markers=markers)
    if odd_cluster(adata) == "ILC":
        assert not messages
    else:
        (message,) = messages
        assert f"longer list for 'NK' ({n_listed} genes) than for 'ILC' (2)" in message
        assert 70 < int(re.search(r"about (\d+) cells named 'NK' fit 'ILC' better", message)[1]) < 90


def test_a_long_list_that_takes_nothing_is_not_mentioned():
    adata, markers = relatives(0.01, 40)
    assert not warned(adata, markers=markers) and odd_cluster(adata) == "ILC"


def test_a_missing_value_in_a_gene_that_the_run_did_not_need_does_not_stop_it():
    adata = cells_of(kinds=TYPES, size=160)
    adata.X = adata.X.toarray()
    adata.X[np.setdiff1d(np.arange(adata.n_obs), sampled_rows(adata.n_obs)), -1] = np.nan
    assert not warned(adata, labels=some_labels(adata), use_rep="X_pca")
    assert list(adata.obs["scap"]) == list(adata.uns["kind"])


@pytest.mark.parametrize("form", ["dense", "raw", "base 2", "an empty cell"])
def test_a_run_from_labels_finds_the_genes_in_any_usual_form(form):
    adata = cells_of(ODD["doublets"][1])
    values = adata.X.toarray() / (np.log(2) if form == "base 2" else 1)
    values[0] *= form != "an empty cell"
    adata.X = values
    if form == "raw":
        adata.raw = adata.copy()
        sc.pp.scale(adata)
    warned(adata, labels=some_labels(adata), use_rep="X_pca")
    assert causes(adata) == {"new_0": "mixture"}
