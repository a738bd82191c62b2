"""`SCAP`, the scikit-learn estimator."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from scap_core._api import cluster
from scap_core._input.params import Params, check_names
from scap_core._input.signature import takes_params, with_params_help
from scap_core._neighbors.new_points import weights_from_features, weights_from_matrix
from scap_core._pickles import stamped, unstamped
from scap_core._runtime.progress import Callback
from scap_core._similarity.features import Features, check_features
from scap_core._similarity.frame import Frame
from scap_core._similarity.projection import PrincipalAxes


class SCAP(ClusterMixin, BaseEstimator):
    """Clustering by soft-constraint affinity propagation. `y`, if given, holds the labels that are known.

    It predicts cluster numbers. To predict or score the classes of `y`, use `SCAPClassifier`.

    Parameters
    ----------
    {params}

    Attributes
    ----------
    result_ : Result
        Everything that `cluster` returns.
    labels_, names_, exemplars_, representatives_, confidence_, n_iter_
        The fields of `result_` with those names.
    """

    @takes_params
    def __init__(self, **params: Any) -> None:
        check_names(params)  # By scikit-learn's rule, values are only checked in `fit`.
        for name, value in (Params().to_dict() | params).items():
            setattr(self, name, value)

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        graph: Any = None,
        hints: Any = None,
        batches: Any = None,
        unlabeled: Any = None,
        progress: Callback | bool | None = None,
    ) -> SCAP:
        """Cluster `X`. The other arguments are those of `cluster`, with `y` for its `labels`."""
        if len(getattr(X, "shape", ())) == 1:
            raise ValueError("`X` has one dimension. Reshape your data with X.reshape(-1, 1) if it is one feature.")
        data = {"graph": graph, "hints": hints, "batches": batches, "unlabeled": unlabeled}
        result = cluster(X, y, progress=progress, **data, **self.get_params())
        self._features = None
        if X is None or result.params.metric == "precomputed":
            self.n_features_in_ = len(result.labels)
            self.__dict__.pop("feature_names_in_", None)
        else:
            validate_data(self, X, skip_check_array=True)  # Notes the columns' names.
            features = check_features(X, result.params.metric)
            self._features = features if features.is_lazy else replace(features, table=features.table.copy())
            self.n_features_in_ = features.n_columns
        self.result_, self.labels_, self.names_ = result, result.labels, result.names
        self.exemplars_, self.representatives_ = result.exemplars, result.representatives
        self.confidence_, self.n_iter_ = result.confidence, result.n_iter
        return self

    def fit_predict(self, X: Any, y: Any = None, **kwargs: Any) -> np.ndarray:
        """Fit, with the known labels `y` if there are any, and return `labels_`."""
        return self.fit(X, y, **kwargs).labels_

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest cluster of each new point, as in `labels_`; -1 if it has no tie to any fitted point."""
        probabilities = self._placed(X)
        return np.where(np.diff(probabilities.indptr) > 0, np.ravel(probabilities.argmax(axis=1)), -1)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return new points by clusters, from their nearest fitted points.

        With metric='precomputed', `X` holds the weights or similarities from each new point to each fitted one.
        """
        probabilities = self._placed(X).toarray()
        probabilities[~probabilities.any(axis=1)] = 1
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def _placed(self, X: Any) -> sp.csr_array:
        check_is_fitted(self)
        params = self.result_.params
        if self._features is None:
            weights = weights_from_matrix(X, len(self.labels_), params)
        else:
            validate_data(self, X, skip_check_array=True, reset=False, ensure_2d=False)  # Compares the columns' names.
            weights = weights_from_features(self._features, self._features.like(X), params)
        return sp.csr_array(weights.astype(float) @ self.result_.sparse_probabilities)

    def __getstate__(self) -> dict[str, Any]:
        state = stamped(super().__getstate__())
        if features := state.get("_features"):
            state["_features"] = {"table": features.table, "sample": features.axes.sample, **vars(features.frame)}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, version = unstamped(state)
        if stored := state.get("_features"):
            if version == 1:
                table, frame, axes = stored.arguments
                stored = {"table": table, "sample": axes.sample, **vars(frame)}
            frame = Frame(stored["metric"], stored["centre"], stored["scale"], stored["filled"])
            state["_features"] = Features(stored["table"], frame, PrincipalAxes(frame, stored["sample"]))
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.classifier_tags = ClassifierTags()  # It takes any number of classes, and has `predict_proba`.
        tags.input_tags.pairwise = self.get_params()["metric"] == "precomputed"
        return tags


SCAP.__doc__ = with_params_help(SCAP.__doc__)
