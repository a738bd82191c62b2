"""The semi-supervised run against its equations, solved densely."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.neighbors import kneighbors_graph

from scap_core import Params
from scap_core._labels.absorption import absorption_probabilities
from scap_core._labels.model import TRUST, Model
from scap_core._labels.short_rows import N_KEPT
from scap_core._labels.tables import one_hot
from scap_core._runtime.progress import Progress

N_POINTS = 120
RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(N_POINTS, 2))
DIRECTED = kneighbors_graph(POINTS, 6)
GRAPH = sp.csr_array(DIRECTED + DIRECTED.T, dtype=np.float32)
STEPS = GRAPH.toarray() / GRAPH.sum(axis=1)[:, None]
EVIDENCE = RNG.dirichlet(np.ones(3), N_POINTS).astype(np.float32)
CODES = np.r_[0, 1, 2, np.full(N_POINTS - 3, -1)]
NO_CODES = np.full(N_POINTS, -1)


def solved(codes=CODES, evidence=EVIDENCE, penalties=(0, 0, 0), **settings):
    model = Model(GRAPH, np.arange(N_POINTS))
    tables = one_hot(codes, 3), sp.csr_array(evidence)
    return model.solve(*tables, np.array(penalties, float), Params(**settings), Progress()).toarray()


def test_without_penalties_it_is_a_random_walk_that_ends_at_the_label_nodes():
    free = (CODES < 0)[:, None]
    to_points = free * STEPS / (1 + TRUST)
    to_nodes = np.where(free, TRUST * EVIDENCE / (1 + TRUST), one_hot(CODES, 3).toarray())
    np.testing.assert_allclose(solved(), np.linalg.solve(np.eye(N_POINTS) - to_points, to_nodes), atol=0.01)


def test_a_vanishing_penalty_for_points_changes_nothing():
    np.testing.assert_allclose(solved(penalty=1e-6), solved(), atol=0.01)


def test_a_high_penalty_for_points_leaves_each_with_its_own_evidence():
    np.testing.assert_allclose(solved(NO_CODES, penalty=50.0), EVIDENCE, atol=0.01)


def test_a_node_is_used_only_if_enough_points_ask_for_it():
    def share_of_last_node(n_asking):
        evidence = np.tile(np.float32([0.5, 0.5, 0]), (N_POINTS, 1))
        evidence[:n_asking] = 0, 0, 1
        return solved(NO_CODES, evidence, (8, 8, 8))[:n_asking, 2].mean()

    assert share_of_last_node(2) < 0.01
    assert share_of_last_node(60) > 0.5


def test_temperature_flattens_the_probabilities():
    assert solved(temperature=3.0).max(axis=1).mean() < solved().max(axis=1).mean() - 0.02


def test_picks_that_lead_to_no_node_give_an_empty_row():
    steps = sp.csr_array(np.float32([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]))
    picks = sp.csr_array(np.float32([[0.5], [0], [0], [0]]))
    ends = absorption_probabilities(steps, np.array([0.5, 1, 1, 1]), picks, np.arange(4), Params(), Progress())
    assert ends.toarray().ravel() == pytest.approx([1, 1, 0, 0])


def test_of_many_nodes_a_point_keeps_its_likeliest():
    picks = np.linspace(1, 2, 3 * N_KEPT, dtype=np.float32)[None]
    alone = sp.csr_array((1, 1), dtype=np.float32)
    ends = absorption_probabilities(alone, np.zeros(1), sp.csr_array(picks), np.arange(1), Params(), Progress())
    assert set(ends.indices) == set(range(2 * N_KEPT, 3 * N_KEPT))
    assert ends.sum() == pytest.approx(1)
