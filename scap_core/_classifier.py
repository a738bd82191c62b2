"""`SCAPClassifier`, the scikit-learn classifier."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data

from scap_core._estimator import SCAP
from scap_core._input.labels import UNKNOWN, factorize, is_absent, listed, texts_of
from scap_core._input.params import Params, check_names
from scap_core._input.signature import takes_params
from scap_core._pickles import stamped, unstamped

OF_NEW_CLUSTERS = ("discover", "n_clusters", "resolution", "min_cluster_size")  # A classifier makes none.


class SCAPClassifier(ClassifierMixin, BaseEstimator):
    """A semi-supervised classifier: SCAP names the unlabelled points, and a new point takes its neighbours' class.

    It has the parameters of `SCAP`, except `discover`, `n_clusters`, `resolution` and `min_cluster_size`.

    Attributes
    ----------
    classes_
        The classes of `y`, sorted.
    transduction_
        The class of each fitted point. A given label is never changed.
    confidence_, n_iter_
        As in `Result`.
    """

    @takes_params
    def __init__(self, **params: Any) -> None:
        check_names(params)
        for name, value in (Params().to_dict() | params).items():
            if name not in OF_NEW_CLUSTERS:
                setattr(self, name, value)
            elif name in params:
                raise TypeError(f"`{name}` is about new clusters, and a classifier makes none. Use `SCAP` for those.")

    def fit(self, X: Any, y: Any, *, unlabeled: Any = None) -> SCAPClassifier:
        """Learn from `X`. In `y`, None, NaN and the values in `unlabeled` mean unknown. Otherwise -1 is a class."""
        validate_data(self, X, y, skip_check_array=True)
        y = column_or_1d(np.asarray(y, object) if isinstance(y, list | tuple) else y, warn=True)
        check_consistent_length(X, y)
        known = _is_known(y, unlabeled)
        if not known.any():
            raise ValueError("`y` has no known label. Label some points, or use `SCAP` to cluster them.")
        labels = y[known]
        if labels.dtype == object and not any(isinstance(label, str) for label in labels):
            labels = np.array(labels.tolist())  # Numbers, which only a None beside them made objects.
        check_classification_targets(labels)
        codes = np.full(len(y), UNKNOWN)
        classes, codes[known] = np.unique(labels, return_inverse=True)
        self._clusterer = SCAP(discover=False, **self.get_params()).fit(X, codes)
        self.classes_ = classes
        self.transduction_ = classes[self._clusterer.names_][self._clusterer.labels_]
        self.confidence_ = self._clusterer.confidence_
        self.n_iter_ = self._clusterer.n_iter_
        self.n_features_in_ = self._clusterer.n_features_in_
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest class of each point."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return points by `classes_`. With metric='precomputed', `X` has a column per fitted point."""
        check_is_fitted(self, "classes_")
        return self._clusterer.predict_proba(X)[:, np.argsort(self._clusterer.names_)]

    def __getstate__(self) -> dict[str, Any]:
        return stamped(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(unstamped(state)[0])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.get_params()["metric"] == "precomputed"
        return tags


def _is_known(y: np.ndarray, unlabeled: Any) -> np.ndarray:
    """A value and its text are alike here, since an array of names turns -1 into "-1"."""
    codes, values = factorize(y, "y")
    no_labels = {text for value in listed(unlabeled) for text in texts_of(value)}
    is_gap = [not isinstance(value, str | bytes) and is_absent(value) for value in values]
    is_class = [no_labels.isdisjoint(texts_of(value)) for value in values]
    return (np.array(is_class, bool) & ~np.array(is_gap, bool))[codes]


_signature = inspect.signature(SCAPClassifier.__init__)  # scikit-learn reads the parameters from it.
_parameters = [one for one in _signature.parameters.values() if one.name not in OF_NEW_CLUSTERS]
SCAPClassifier.__init__.__signature__ = _signature.replace(parameters=_parameters)  # type: ignore[attr-defined]
