# %% [markdown]
# # The paper's experiments, run
#
# Redo the experiments of M. Leone, Sumedha and M. Weigt, "Unsupervised and semi-supervised clustering by message
# passing: soft-constraint affinity propagation" (2008), with `affinity="direct"`. Seeds count up from 0.
# [The summary](../docs/paper.md) sets the results beside the published ones.

# %%
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import affinity_propagation
from sklearn.datasets import load_iris, make_moons
from sklearn.exceptions import ConvergenceWarning

from scap_core import cluster, scan

DIRECT = {"affinity": "direct", "n_jobs": 1, "progress": False}  # These problems are too small to gain from threads.
on_points = partial(cluster, **DIRECT)
on_matrix = partial(cluster, metric="precomputed", **DIRECT)
scan_matrix = partial(scan, metric="precomputed", **DIRECT)


def noisy(means, seed):
    """Symmetric similarities of unit variance around `means`."""
    upper = np.triu(np.random.default_rng(seed).normal(size=means.shape), 1)
    return means + upper + upper.T


def planted(seed, alpha=3, n=100):
    truth = np.arange(n) * 5 // n
    return noisy(alpha * (truth[:, None] == truth), seed), truth


def errors(exemplars, truth):
    """The paper's measure: points whose exemplar lies in another true cluster."""
    return np.sum(truth[exemplars] != truth)


def misplaced(labels, truth):
    """A stricter one: points that are not of their cluster's commonest true class."""
    return len(truth) - sum(np.bincount(truth[labels == label]).max() for label in np.unique(labels))


def panels(n):
    return plt.subplots(1, n, figsize=(4.2 * n, 3.3), layout="constrained")


# %% [markdown]
# ## Plateaus
#
# 100 points in 5 groups. Similarities have mean alpha inside a group and 0 across. As the penalty grows clusters
# merge, and at alpha = 3 the count holds still at 5. Each curve is the mean of 20 samples, with one plain run each.

# %%
PENALTIES = [0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16]


def draw_sweep(axes, label, alpha=3, temperature=0.0):
    means = []
    for penalty in PENALTIES:
        found = []
        for S, truth in (planted(seed, alpha) for seed in range(20)):
            result = on_matrix(S, penalty=penalty, temperature=temperature, n_runs=1)
            found.append((result.n_clusters, errors(result.exemplars, truth)))
        means.append(np.mean(found, axis=0))
    for ax, values, name in zip(axes, np.transpose(means), ("clusters", "errors"), strict=True):
        ax.plot(PENALTIES, values, ".-", label=label)
        ax.set(xlabel="penalty", ylabel=name)
    axes[0].axhline(5, color="grey", linewidth=0.5)
    axes[0].legend()
    print(f"{label}: clusters and errors at penalty 6: {means[PENALTIES.index(6)].round(1)}")


figure, axes = panels(2)
for alpha in (3, 1):
    draw_sweep(axes, f"alpha = {alpha}", alpha)
plt.show()

# %% [markdown]
# `scan` finds the plateau by itself. Where there is none, its `plateaus` is empty.

# %%
strong = [(scan_matrix(S).result, truth) for S, truth in map(planted, range(30))]
at_five = [errors(result.exemplars, truth) for result, truth in strong if result.n_clusters == 5]
print(f"alpha = 3: 5 clusters in {len(at_five)} of 30 scans; errors: mean {np.mean(at_five):.1f}, most {max(at_five)}")
print(f"alpha = 1: no plateau in {sum(not scan_matrix(planted(seed, 1)[0]).plateaus for seed in range(30))} of 30")

# %% [markdown]
# ## Temperature
#
# Above zero temperature the sum-product engine runs, and each point takes its likeliest exemplar.

# %%
figure, axes = panels(2)
for temperature in (0, 0.25, 0.5, 1):
    draw_sweep(axes, f"T = {temperature}", temperature=temperature)
plt.show()

# %% [markdown]
# ## A hierarchy
#
# 180 points in 3 groups of 3 subgroups, with mean similarities 6, 3 and 0.

# %%
subgroup = np.arange(180) // 20
means = 3 * (subgroup[:, None] == subgroup) + 3 * (subgroup[:, None] // 3 == subgroup // 3)
scans = [scan_matrix(noisy(means, seed)) for seed in range(10)]
both = sum({plateau.n_clusters for plateau in levels.plateaus[:2]} == {9, 3} for levels in scans)
print(f"hierarchy: 9 and 3 are the two most stable plateaus in {both} of 10 scans")

figure, (left, right) = panels(2)
figure.colorbar(left.imshow(noisy(means, 0)), label="similarity")
for levels in scans:
    right.loglog(levels.resolutions, levels.counts, color="C0", alpha=0.4)
right.set(xlabel="resolution", ylabel="clusters")
right.set_yticks([1, 3, 9, 27], ["1", "3", "9", "27"])
plt.show()

# %% [markdown]
# ## Against affinity propagation
#
# Both are tuned to 5 clusters. In affinity propagation a cluster is one star, so every point must be similar to one
# centre. Here a point may pick any of several exemplars.


# %%
def ap_exemplars(S, count):
    low, high = -0.4 * len(S), 0.0
    for _ in range(12):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            centres, labels = affinity_propagation(S, preference=(low + high) / 2, damping=0.9, random_state=0)
        if len(centres) == count:
            return np.array(centres)[labels]
        low, high = (low, (low + high) / 2) if len(centres) > count else ((low + high) / 2, high)
    return None


sizes, table = [50, 100, 200, 400], []
for n in sizes:
    found = []
    for S, truth in (planted(seed, n=n) for seed in range(6)):
        ours, theirs = on_matrix(S, n_clusters=5), ap_exemplars(S, 5)
        if theirs is not None:
            found.append((errors(ours.exemplars, truth), errors(theirs, truth), ours.penalty))
    table.append(np.mean(found, axis=0))
    print(f"N = {n}: errors of SCAP and of AP, and our penalty, over {len(found)} samples: {table[-1].round(1)}")

figure, (left, right) = panels(2)
left.plot(sizes, np.array(table)[:, :2], ".-", label=["SCAP", "affinity propagation"])
left.set(xlabel="points", ylabel="errors")
left.legend()
right.plot(sizes, np.array(table)[:, 2], ".-")
right.set(xlabel="points", ylabel="penalty at 5 clusters")
plt.show()

# %% [markdown]
# ## Known labels in the plane
#
# First two clusters of 300 points, with a few labels each: crescents, and round ones that overlap. Then three
# clusters of 200, of which two have 10 labels.
#
# Labels help where the unlabelled split is wrong. The round clusters are already split about as well as their overlap
# allows, and a label inside the overlap draws its neighbours to its class.


# %%
def blobs(seed, centres):
    truth = np.repeat(np.arange(len(centres)), 600 // len(centres))
    return np.array(centres)[truth] + np.random.default_rng(seed).normal(size=(600, 2)), truth


def some_labels(seed, truth, per_class, classes):
    rng, labels = np.random.default_rng(seed), np.full(len(truth), -1)
    for code in classes:
        labels[rng.choice(np.flatnonzero(truth == code), per_class, replace=False)] = code
    return labels


def misplaced_of_two(X, truth, per_class, seed):
    labels = some_labels(seed, truth, per_class, [0, 1]) if per_class else None
    return misplaced(on_points(X, labels, n_clusters=2).labels, truth)


amounts, (figure, (*boxes, right)) = [0, 5, 10, 20], panels(3)
shapes = {
    "Two crescents": [make_moons(600, noise=0.15, random_state=seed) for seed in range(10)],
    "Two round clusters": [blobs(seed, [(0, 0), (4, 0)]) for seed in range(10)],
}
for ax, (title, samples) in zip(boxes, shapes.items(), strict=True):
    wrong = [[misplaced_of_two(*sample, n, seed) for seed, sample in enumerate(samples)] for n in amounts]
    print(f"{title}: median misplaced points with {amounts} labels each: {np.median(wrong, axis=1)}")
    ax.boxplot(wrong)
    ax.set(xticklabels=amounts, xlabel="labels per cluster", ylabel="misplaced of 600", title=title, ylim=(0, None))

samples = [blobs(seed, [(0, 0), (6, 0), (3, 5.2)]) for seed in range(5)]
results = [on_points(X, some_labels(seed, truth, 10, [0, 1])) for seed, (X, truth) in enumerate(samples)]
print(f"three clusters: just one new cluster in {sum(result.n_clusters == 3 for result in results)} of 5")

X, result = samples[0][0], results[0]
for k, name in enumerate(result.cluster_names):
    right.scatter(*X[result.labels == k].T, s=6, label=name)
right.scatter(*X[result.given].T, marker="x", color="black", s=18, label="labelled")
right.set(title="The third cluster is found", xticks=[], yticks=[])
right.legend(loc="upper left", fontsize="small")
plt.show()

# %% [markdown]
# ## Iris
#
# Fisher's 150 flowers, with minus the Euclidean distance as the similarity, at 3 clusters. Medians of 30 draws.

# %%
iris, species = load_iris(return_X_y=True)
PAPER = {0: 9, 3: 7, 4: 6, 5: 6, 10: 6, 15: 2, 20: 2, 30: 2, 40: 1}


def iris_medians(labels_of):
    results = [on_points(iris, labels_of(seed), n_clusters=3, random_state=seed) for seed in range(30)]
    return np.median([(errors(r.exemplars, species), misplaced(r.labels, species)) for r in results], axis=0)


ours = [iris_medians(lambda seed, n=n: some_labels(seed, species, n, range(3)) if n else None) for n in PAPER]
for n, medians in zip(PAPER, ours, strict=True):
    print(f"Iris, {n} labels per species: errors and misplaced {medians}; the paper has {PAPER[n]} errors")
two = iris_medians(lambda seed: some_labels(seed, species, 10, np.delete(range(3), seed % 3)))
print(f"Iris, 10 labels on two species only: errors and misplaced {two}; the paper has 5 to 9 errors")

figure, ax = panels(1)
ax.plot(list(PAPER), ours, ".-", label=["errors", "misplaced points"])
ax.plot(list(PAPER), list(PAPER.values()), "kx", label="the paper's errors")
ax.set(xlabel="labels per species", ylabel="flowers of 150", ylim=(0, None))
ax.legend()
plt.show()
