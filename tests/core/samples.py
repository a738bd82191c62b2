"""The paper's data sets, and the count of errors that it reports."""

import numpy as np


def planted(seed, alpha=3.0, n=100, n_groups=5):
    """Return symmetric similarities of unit variance, with mean `alpha` inside a group and 0 across; and the groups."""
    truth = np.arange(n) * n_groups // n
    return noise(seed, n) + alpha * (truth[:, None] == truth), truth


def hierarchy(seed):
    """Return three groups of three subgroups, with means 6, 3 and 0; and the subgroups."""
    truth = np.arange(180) // 20
    return noise(seed, 180) + 3.0 * (truth[:, None] == truth) + 3.0 * (truth[:, None] // 3 == truth // 3), truth


def noise(seed, n):
    upper = np.triu(np.random.default_rng(seed).normal(size=(n, n)), 1)
    return upper + upper.T


def blobs(seed, n_blobs=3, size=40, apart=10.0, n_columns=2):
    """Return round Gaussian clusters of unit width on a circle, each `apart` from the next; and the clusters."""
    truth = np.repeat(np.arange(n_blobs), size)
    angles, radius = 2 * np.pi * truth / n_blobs, apart / (2 * np.sin(np.pi / max(n_blobs, 2)))
    X = np.random.default_rng(seed).normal(size=(len(truth), n_columns))
    X[:, :2] += radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return X, truth


def some_labels(seed, truth, per_class, classes=None):
    """Return `truth` at a few random points of each class, and -1 elsewhere."""
    rng, labels = np.random.default_rng(seed), np.full(len(truth), -1)
    for kind in np.unique(truth) if classes is None else classes:
        labels[rng.choice(np.flatnonzero(truth == kind), per_class, replace=False)] = kind
    return labels


def errors(exemplars, truth):
    """Count the points whose exemplar lies in another true cluster."""
    return int(np.sum(truth[exemplars] != truth))


def misplaced(labels, truth):
    """Count the points that are not of their cluster's commonest true class."""
    return int(len(truth) - sum(np.bincount(truth[labels == label]).max() for label in np.unique(labels)))
