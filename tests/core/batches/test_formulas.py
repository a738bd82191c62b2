"""The formulas of docs/batch-method.md, each on numbers that can be checked by hand."""

import numpy as np
import pytest

from scap_core._batches.confounding import concordance, gaps, mirror_ratio, repeats_mixture, typical_distance
from scap_core._batches.landmarks import Landmarks, find_landmarks, whitening_within
from scap_core._batches.matching import Matching, mutual_weights
from scap_core._batches.pools import log_bayes_factor, pool_batches
from scap_core._batches.unnamed import Copies
from scap_core._labels.novelty import design_effect
from scap_core._runtime.progress import Progress

CORNERS = np.array([[0, 0, 0], [9, 0, 0], [0, 12, 0], [0, 0, 15]], float)


def landmarks(centres):
    return Landmarks(np.array(centres, float), np.full(len(centres), 50), np.full(len(centres), -1))


def test_the_bayes_factor_is_that_of_the_dirichlet_multinomial():
    """Apart each batch has 1/3, and the sides 1/6. Together the four points have 1/30."""
    assert np.exp(log_bayes_factor(np.array([[2, 0], [0, 2]]), np.array([True, False]))) == pytest.approx(30 / 54)


def test_wells_of_two_plates_fall_into_two_pools():
    rng = np.random.default_rng(0)
    wells = np.arange(600) % 100
    table = rng.normal(size=(600, 5)) + 6 * (wells < 50)[:, None]
    pools = pool_batches(table, wells, rng, Progress())
    assert len(set(pools)) == 2 and np.array_equal(pools == pools[0], np.arange(100) < 50)


def test_whitening_gives_the_scatter_around_the_landmarks_a_total_variance_of_one():
    rng = np.random.default_rng(0)
    found, scatter = find_landmarks(rng.normal(size=(200, 4)) * [1, 5, 20, 3], np.arange(200), np.full(200, -1), rng)
    whitening = whitening_within([found], scatter)
    assert len(found) == 20 and np.trace(whitening.T @ scatter @ whitening) / 180 == pytest.approx(1)


def test_a_mutual_weight_is_the_product_of_a_softmin_each_way():
    nearer = 1 / (1 + np.exp(-1))
    assert mutual_weights(np.array([[0.0, 1], [1, 0]]))[0] == pytest.approx([nearer**2, (1 - nearer) ** 2])


def test_the_shift_is_found_where_each_side_has_a_class_of_its_own():
    batch = landmarks(np.vstack([CORNERS[:3], [-20, -20, 0]]) + np.array([5, 30, 0]))
    best, _ = Matching(batch, landmarks(CORNERS)).shifts(np.random.default_rng(0))
    assert best == pytest.approx([-5, -30, 0], abs=0.1)


def test_the_field_moves_matched_landmarks_home_and_leaves_an_unmatched_one_far_away():
    uneven = CORNERS + np.array([[0.5, 0, 0], [0, 0.5, 0], [0, 0, -0.5], [-0.5, 0, 0]])
    batch = landmarks(np.vstack([uneven, [40, 40, 40]]))
    moved = batch.centres + Matching(batch, landmarks(CORNERS)).displacements(np.zeros(3))
    assert moved == pytest.approx(np.vstack([CORNERS, [40, 40, 40]]), abs=0.1)


def test_concordance_is_lins_and_the_typical_distance_is_a_geometric_mean_of_squares():
    matching = Matching(landmarks([[4], [6]]), landmarks([[-2], [2]]))
    assert concordance(matching, np.array([-5.0])) == pytest.approx(2 * 2 / (1 + 4))
    assert typical_distance(matching, np.zeros(1)) == pytest.approx(np.sqrt(4 * 16))


def test_two_clusters_are_a_mixture_and_an_even_line_is_not():
    assert gaps(landmarks([[0], [1], [2], [10], [11], [12]]))
    assert not gaps(landmarks(np.arange(12)[:, None]))


def test_a_mixture_is_not_repeated_by_a_reference_that_lies_across_its_gap():
    mixture = landmarks([[x, y] for x in (0, 10) for y in (-1, 0, 1)])
    assert repeats_mixture(Matching(mixture, mixture), np.zeros(2))
    assert not repeats_mixture(Matching(mixture, landmarks([[5, -1], [5, 0], [5, 1]])), np.zeros(2))


def test_the_field_leaves_a_class_beside_its_matched_neighbour():
    beside = np.array([[1.5, 0, 0]])
    batch = landmarks(np.vstack([CORNERS + np.array([0, 0, 0.5]), beside]))
    moves = Matching(batch, landmarks(CORNERS)).displacements(np.zeros(3))
    assert abs(moves[-1, 0]) < 0.1


def test_an_uneven_shape_fits_better_than_its_mirror_image_and_a_symmetric_one_does_not():
    rng = np.random.default_rng(0)
    symmetric = np.vstack([CORNERS[1:], -CORNERS[1:]])
    uneven = np.vstack([CORNERS, 2 * CORNERS[1:], 3 * CORNERS[1:]])
    ratios = [mirror_ratio(Matching(landmarks(1.1 * x), landmarks(x)), np.zeros(3), rng) for x in (uneven, symmetric)]
    assert ratios[0] < 0.5 and ratios[1] > 0.9


def test_agreement_is_the_geometric_mean_of_a_cosine_and_a_concordance():
    """The offsets are (0, 2) and (2, 2), and the steps (6, 0) and (4, 0)."""
    homes = np.array([[0.0, 0], [4, 0]])
    copies = Copies(np.array([[0.0, 2], [6, 2]]), np.ones(2), np.arange(2), np.array([True, False]), homes)
    assert copies.agreements()[0] == pytest.approx([0, np.sqrt(np.sqrt(0.5) * 48 / 52)])


def test_labels_count_less_only_where_a_batch_has_none():
    batches = np.arange(200) // 100
    assert design_effect(batches == 0, batches) == pytest.approx(1 + 0.05 * 100)
    assert design_effect(np.arange(200) % 2 == 0, batches) == design_effect(batches == 0, None) == 1


def test_a_batch_is_matched_to_a_bounded_part_of_a_large_reference():
    """That part holds the landmarks that lie nearest, and a far one that shares a label."""
    rng = np.random.default_rng(0)
    centres, classes = 10 * rng.normal(size=(5000, 8)), np.full(5000, -1)
    far = np.linalg.norm(centres - centres[0], axis=1).argmax()
    classes[far] = 3
    batch = Landmarks(centres[:10] + 0.1, np.ones(10), np.r_[3, classes[1:10]])
    kept = Matching.near(batch, Landmarks(centres, np.arange(5000), classes)).reference
    assert len(kept) == 400
    assert {*range(10), far} <= set(kept.sizes)
