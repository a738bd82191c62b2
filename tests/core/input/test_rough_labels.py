"""Known labels as users really bring them."""

import re

import numpy as np
import pandas as pd
import pytest

from scap_core import cluster, encode_labels
from scap_core._input.labels import check_labels
from scap_core._runtime.findings import Findings
from tests.core.invariants import assert_sound, same_clusters
from tests.core.samples import blobs

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
X, TRUTH = blobs(0, n_blobs=2)
GIVEN = np.arange(80) % 8 == 0


def column(first, second, unknown):
    return [(first, second)[kind] if given else unknown for kind, given in zip(TRUTH, GIVEN, strict=True)]


COLUMNS = {
    "strings": (column("T", "B", None), ["T", "B"]),
    "empty strings": (np.array(column("T", "B", "")), ["T", "B"]),
    "strings with NaN": (column("T", "B", np.nan), ["T", "B"]),
    "ints with gaps": (np.array(column(40, 7, -1)), [40, 7]),
    "floats with NaN": (np.array(column(0.5, 2.0, np.nan)), [0.5, 2.0]),
    "bool": (pd.array(column(True, False, None), "boolean"), [True, False]),
    "nullable ints": (pd.Series(column(0, 3, pd.NA), dtype="Int64"), [0, 3]),
    "pd.NA": (pd.Series(column("T", "B", pd.NA), dtype="string"), ["T", "B"]),
    "pyarrow strings": (pd.Series(column("T", "B", None), dtype="string[pyarrow]"), ["T", "B"]),
    "categorical": (pd.Categorical(column("T", "B", None), ["NK", "T", "unused", "B"]), ["T", "B"]),
    "masked": (np.ma.masked_equal(column(1, 2, 0), 0), [1, 2]),
    "one column": (pd.DataFrame({"type": column("T", "B", None)}), ["T", "B"]),
    "odd names": (column("CD4/CD8, naïve", "巨噬细胞", None), ["CD4/CD8, naïve", "巨噬细胞"]),
}


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.many_cases
def test_any_column_of_labels_works_and_names_come_back_as_given(affinity, kind):
    labels, names = COLUMNS[kind]
    result = cluster(X, labels, affinity=affinity, discover=False)
    assert result.names == names
    assert list(map(type, result.names)) == list(map(type, names))
    assert np.array_equal(result.labels, TRUTH)
    assert np.array_equal(result.given, GIVEN)


def test_classes_come_in_the_order_of_a_categorical(affinity):
    result = cluster(X, pd.Series(column("T", "B", None), dtype="category"), affinity=affinity, discover=False)
    assert result.names == ["B", "T"]
    assert np.array_equal(result.labels, 1 - TRUTH)


def test_no_known_label_is_as_none_with_a_warning(affinity):
    with pytest.warns(UserWarning, match="no known label"):
        result = cluster(X, [None] * 80, affinity=affinity)
    assert np.array_equal(result.exemplars, cluster(X, affinity=affinity).exemplars)


def test_labels_on_every_point_all_stay_and_a_wrong_one_has_low_confidence(affinity):
    labels = np.where(np.arange(80) == 5, 1, TRUTH)
    result = cluster(X, labels, affinity=affinity)
    assert_sound(result, labels)
    assert result.confidence.argmin() == 5
    assert result.confidence[5] < 0.5


@pytest.mark.parametrize(
    ("labels", "names"),
    [(np.where(GIVEN & (TRUTH == 0), 0, -1), [0, None]), (np.where(np.arange(80) % 40 == 0, TRUTH, -1), [0, 1])],
    ids=["a single class", "one label per class"],
)
def test_very_few_labels_work(affinity, labels, names):
    result = cluster(X, labels, affinity=affinity)
    assert_sound(result, labels)
    assert result.names == names
    assert same_clusters(result.labels, TRUTH)


def test_the_wrong_length_is_an_error_with_both_lengths(affinity):
    with pytest.raises(ValueError, match="`labels` has 79 entries, but there are 80 points"):
        cluster(X, TRUTH[1:], affinity=affinity)


@pytest.mark.parametrize("labels", ["cell_type", {0: "T"}, np.eye(80), [[1], [1, 2]] * 40])
def test_what_is_no_column_of_labels_is_an_error(labels):
    with pytest.raises(TypeError, match="`labels`"):
        cluster(X, labels)


@pytest.mark.parametrize("text", ["nan", "Unknown", "None", "<NA>"])
def test_text_that_looks_like_no_label_brings_a_warning_that_names_unlabeled(affinity, text):
    labels = column("T", "B", text)
    with pytest.warns(UserWarning, match=rf"unlabeled=\['{text}'\]"):
        assert text in cluster(X, labels, affinity=affinity).names
    assert cluster(X, labels, affinity=affinity, unlabeled=text, discover=False).names == ["T", "B"]


def test_unlabeled_takes_several_values_of_any_type():
    labels = column("T", "B", 0)
    labels[1:3] = "?", "doublet"
    assert cluster(X, labels, unlabeled=[0, "?", "doublet", pd.NA], discover=False).names == ["T", "B"]


def test_names_that_differ_in_case_or_spaces_are_kept_apart_with_a_warning(affinity):
    labels = column("B cell", "b cell", None)
    labels[1] = "B cell "
    with pytest.warns(UserWarning, match=r"\['B cell', 'B cell ', 'b cell'\].*kept apart"):
        assert cluster(X, labels, affinity=affinity, discover=False).names == ["B cell", "B cell ", "b cell"]


@pytest.mark.parametrize(("name", "texts"), [("new_0", ["new_0", "new_1"]), ("0", ["0", "new_0"])])
def test_a_class_that_is_named_like_a_new_cluster_does_not_clash(affinity, name, texts):
    result = cluster(X, column(name, None, None), affinity=affinity)
    assert result.names == [name, None]
    assert result.cluster_names == texts


@pytest.mark.parametrize(
    ("one", "other"), [(1, "1"), ("1", 1.0), (2, "2.0"), (0.5, "0.5"), (True, "True"), ("T", b"T")]
)
def test_a_value_and_its_text_are_one_class(one, other):
    labels = column(one, "B", None)
    labels[8] = other
    result = cluster(X, labels, discover=False)
    assert result.names == [one, "B"]
    assert np.array_equal(result.labels, TRUTH)


@pytest.mark.parametrize(
    ("filler", "named"), [(0, "0"), ("0", 0), (9.0, "9"), ("-1", -1), ("nan", np.nan), (b"?", "?")]
)
def test_unlabeled_names_a_value_or_its_text(filler, named):
    assert cluster(X, column("T", "B", filler), unlabeled=named, discover=False).names == ["T", "B"]


def test_an_unlabeled_value_that_is_not_there_brings_a_warning_with_the_nearest():
    with pytest.warns(UserWarning, match="`unlabeled` names 'DOUBLET'.*Did you mean 'doublets'"):
        check_labels(["T", "doublets", "?"], ["?", "DOUBLET"], 3, Findings())
    with pytest.warns(UserWarning, match="`unlabeled`.*no `labels`"):
        check_labels(None, "?", 3, Findings())
    assert check_labels(pd.Categorical(["T"], ["T", "?"]), ["?", "", -1], 1, Findings()).names == ("T",)


@pytest.mark.parametrize(
    "filler",
    [
        *["??", "--", "\u2014", ".", " ", "#N/A", "#REF!", "n.d.", "(blank)", "NULL", "t.b.d.", "-1.0", "-999", -99, 0],
        *["Not assigned", "no_label", "UNDEFINED", "unknown cells", "to be determined", b"Unknown"],
    ],
)
def test_placeholders_of_every_style_are_pointed_out(filler):
    with pytest.warns(UserWarning, match=re.escape(f"unlabeled={[filler]}")):
        assert check_labels(["T", filler], None, 2, Findings()).n_classes == 2


@pytest.mark.parametrize(
    "pair",
    [
        *[("B cell", other) for other in ("B cells", "B-cell", "b_cell", "Bcell", "B cel", "B", "B CELLS")],
        *[("Monocyte", other) for other in ("Monocytte", "Moncyte", "Monoctye", "Monocite")],
        *[("DC", "DCs"), ("naïve", "naive"), ("3", "3.0"), ("CD4 T", "CD4-T")],
    ],
    ids="/".join,
)
def test_two_spellings_of_a_name_are_pointed_out(pair):
    with pytest.warns(UserWarning, match=re.escape(str(list(pair)))):
        assert check_labels([pair[0], "NK", pair[1]], None, 3, Findings()).n_classes == 3


@pytest.mark.parametrize(
    "names",
    [
        ["T cell", "B cell", "NK cell", "NKT cell", "Pre-B", "Pro-B", "pDC", "cDC", "mature", "immature"],
        ["CD4 T", "CD8 T", "CD4+ T", "CD4- T", "CD4 TCM", "CD4 TEM", "Th1", "Th17", "Type I", "Type II", "Type III"],
        ["1.1", "1.10", "11", "classA", "classB", "+", "++", "Unipolar", "Nanog", "巨噬细胞", "干细胞"],
        list(range(100)),
        [f"type {k}" for k in range(100)],
    ],
)
def test_names_that_are_alike_on_purpose_pass_in_silence(names):
    assert check_labels(names + [None] * 200, None, len(names) + 200, Findings()).names == tuple(names)


@pytest.mark.parametrize("recast", [np.float32, list, pd.Categorical, lambda values: np.where(GIVEN, np.nan, values)])
def test_measurements_are_refused_as_labels(recast):
    with pytest.raises(ValueError, match=r"`labels` has \d+ different values.*measurements.*ranges"):
        cluster(X, recast(X[:, 0]))


@pytest.mark.parametrize(
    "values",
    [np.arange(900) % 90 + 400, np.arange(900) % 40 / 10, [f"point{k}" for k in range(900)]],
    ids=["counts", "rounded", "identifiers"],
)
def test_what_may_be_measurements_or_identifiers_brings_a_warning(values):
    with pytest.warns(UserWarning, match="`labels`.*measurements or identifiers"):
        assert check_labels(values, None, 900, Findings()).given.all()


def test_labels_are_encoded_as_a_run_reads_them():
    codes, names = encode_labels(["T", None, 1, "?", "1", -1, "T"], unlabeled="?")
    assert list(codes) == [0, -1, 1, -1, 1, -1, 0]
    assert names == ["T", 1]
    with pytest.warns(UserWarning, match="unlabeled="):
        assert encode_labels(["T", "Unknown"])[1] == ["T", "Unknown"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("argument", ["labels", "hints"])
@pytest.mark.parametrize("form", [np.int32, np.float64, pd.Categorical, lambda codes: codes.astype(np.int64) << 32])
def test_the_missing_integers_of_r_and_numpy_are_no_class(argument, form):
    points, codes = blobs(0)
    given = np.arange(len(codes)) % 10 == 0
    result = cluster(points, **{argument: form(np.where(given, codes, -(2**31)))})
    assert set(result.names) == set(form(codes))


@pytest.mark.parametrize("text", ["-2147483648", "-2147483648.0", "NA_integer_"])
def test_as_text_they_are_pointed_out(text):
    points, codes = blobs(0)
    with pytest.warns(UserWarning, match=f"unlabeled=.'{text}'"):
        cluster(points, np.where(codes == 0, text, codes.astype(str)))
