# %% [markdown]
# # I have a table, a similarity matrix or a network
#
# `scap_core` needs neither scanpy nor napari. This tutorial clusters a table of features, a similarity matrix and a
# network, and then uses temperature to see each point's second-best exemplar.

# %%
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score

from scap_core import cluster, scan

rng = np.random.default_rng(0)

# %% [markdown]
# ## A table
#
# The 1,797 handwritten digits that scikit-learn ships, 64 pixels each. With no settings, the data choose the number
# of clusters. Each cluster has a representative: the row to show a person for naming.

# %%
images, digit = load_digits(return_X_y=True)
result = cluster(images)
print(result, f"adjusted Rand index {adjusted_rand_score(digit, result.labels):.2f}")

figure, axes = plt.subplots(1, result.n_clusters, figsize=(0.7 * result.n_clusters, 1.1), layout="constrained")
for ax, row, size in zip(axes, result.representatives, np.bincount(result.labels), strict=True):
    ax.imshow(images[row].reshape(8, 8), cmap="gray_r")
    ax.set(xticks=[], yticks=[], xlabel=size)
figure.suptitle("Each cluster's representative and size", fontsize="medium")
plt.show()

# %% [markdown]
# Now label five images of each digit from 0 to 7, and none of 8 and 9. In a numeric array, -1 means unknown.

# %%
known = np.full(len(digit), -1)
for number in range(8):
    known[rng.choice(np.flatnonzero(digit == number), 5, replace=False)] = number
result = cluster(images, known)
for k, name in enumerate(result.cluster_names):
    counts = np.bincount(digit[result.labels == k])
    print(f"{name:>6}: {counts.sum():3} images, of which {counts.max():3} show a {counts.argmax()}")
print("Label these rows next:", result.worth_labelling(5))

# %% [markdown]
# ## A similarity matrix
#
# `affinity="direct"` takes any square matrix in which larger means more alike. It need not be symmetric, and minus
# infinity forbids a pick. These are 120 sequences from 2 families of 3 subfamilies, compared by the letters they share.
# `scan` counts the clusters at every scale, and each plateau has its own result.


# %%
def mutated(sequences, copies, rate):
    children = np.repeat(sequences, copies, axis=0)
    return np.where(rng.random(children.shape) < rate, rng.integers(4, size=children.shape), children)


sequences = mutated(mutated(rng.integers(4, size=(2, 200)), 3, 0.25), 20, 0.15)
shared = (sequences[:, None] == sequences).sum(axis=2)
levels = scan(shared, affinity="direct", metric="precomputed")
for plateau in levels.plateaus:
    print(f"stability {plateau.stability:.2f}: clusters of {np.bincount(plateau.result.labels)}")

figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.3), layout="constrained")
figure.colorbar(left.imshow(shared), label="shared letters")
right.semilogx(levels.resolutions, levels.counts, ".-")
for plateau in levels.plateaus:
    right.hlines(plateau.n_clusters, plateau.low, plateau.high, color="C1", linewidth=8, alpha=0.5)
right.set(xlabel="resolution", ylabel="clusters", title="Plateaus")
plt.show()

# %% [markdown]
# ## A network
#
# Under the default affinity, `metric="precomputed"` takes a graph, with or without weights. This one has 600 nodes
# in 4 communities of different sizes, in random order.

# %%
community = rng.permutation(np.repeat(range(4), [240, 180, 120, 60]))
chance = np.where(community[:, None] == community, 14 / np.bincount(community)[community], 0.005)
links = sp.csr_array(np.triu(rng.random((600, 600)) < chance, 1))
network = links + links.T
result = cluster(network, metric="precomputed")
print(result, f"adjusted Rand index {adjusted_rand_score(community, result.labels):.2f}")

order = np.argsort(result.labels)
figure, axes = plt.subplots(1, 2, figsize=(7, 3.6), layout="constrained")
for ax, links, title in zip(axes, (network, network[order][:, order]), ("As given", "By cluster"), strict=True):
    ax.spy(links, markersize=0.4)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()

# %% [markdown]
# ## Temperature and second-best exemplars
#
# Above zero temperature each point has a probability for every pick. `picks` holds its three likeliest exemplars,
# and `pick_probabilities` their probabilities. A point whose second-best exemplar lies in another cluster is on a
# border. Temperature is in units of similarity: here, of distance.

# %%
X, _ = make_blobs(150, centers=[(0, 0), (4, 0), (2, 3.5)], random_state=0)
result = cluster(X, affinity="direct", n_clusters=3, temperature=0.2)
first, second = result.picks[:, 0], result.picks[:, 1]
torn = np.flatnonzero(result.labels[first] != result.labels[second])
for row in torn[np.argsort(-result.pick_probabilities[torn, 1])[:3]]:
    print(f"Row {row} picks rows {result.picks[row]} with probabilities {result.pick_probabilities[row].round(2)}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
arrow = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003}
left.quiver(*X.T, *(X[result.exemplars] - X).T, color="lightgrey", **arrow)
left.quiver(*X[torn].T, *(X[second[torn]] - X[torn]).T, color="C3", **arrow)
left.scatter(*X.T, c=[f"C{label}" for label in result.labels], s=12)
left.set(title="Red: second best in another cluster", xticks=[], yticks=[])
figure.colorbar(right.scatter(*X.T, c=result.confidence, s=18), label="confidence")
right.set(xticks=[], yticks=[])
plt.show()
