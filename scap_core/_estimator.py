"""`SCAP`, the scikit-learn estimator."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from scap_core._api import cluster
from scap_core._features import check_features
from scap_core._params import Params
from scap_core._predict import weights_from_features, weights_from_matrix
from scap_core._progress import Callback
from scap_core._signature import takes_params, with_params_help


class SCAP(ClusterMixin, BaseEstimator):
    """Clustering by soft-constraint affinity propagation. `y`, if given, holds the labels that are known.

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
        # scikit-learn checks values in `fit`, so only the names are checked here.
        for name, value in (
            Params.from_dict(dict.fromkeys(params.keys() - _DEFAULTS.keys())).to_dict() | params
        ).items():
            setattr(self, name, value)

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        graph: Any = None,
        unlabeled: Any = None,
        progress: Callback | bool | None = None,
    ) -> SCAP:
        """Cluster `X`. The other arguments are those of `cluster`, with `y` for its `labels`."""
        result = cluster(X, y, graph=graph, unlabeled=unlabeled, progress=progress, **self.get_params())
        self._features = None
        if X is not None:
            validate_data(self, X, skip_check_array=True)
            if result.params.metric != "precomputed":
                features = check_features(X, result.params.metric)
                self._features = (
                    features if features.is_lazy else check_features(features.table.copy(), features.metric)
                )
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
            if hasattr(X, "columns"):
                validate_data(self, X, skip_check_array=True, reset=False)
            weights = weights_from_features(self._features, self._features.like(X), params)
        return sp.csr_array(weights.astype(float) @ self.result_.sparse_probabilities)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.get_params()["metric"] == "precomputed"
        return tags


_DEFAULTS = inspect.signature(Params).parameters
SCAP.__doc__ = with_params_help(SCAP.__doc__)
