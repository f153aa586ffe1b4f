import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GroupKFold, KFold, LeaveOneGroupOut, StratifiedKFold

import pmsn
from pmsn.sample.record import Sample
from pmsn.selection.folds import deal
from tests import oracle

Y = oracle.draw("3", 60, 0)


def binned(values, weights=None):
    return Sample(values, weights, low=values - 0.5, high=values + 0.5)


def table(sample, dealt):
    """Return the weight of each distinct value in each fold of each repeat."""
    values = sample.values if dealt.rows is None else sample.values[dealt.rows]
    weights = np.broadcast_to(1.0 if dealt.weights is None else dealt.weights, dealt.labels.shape)
    kinds = np.unique(values, return_inverse=True)[1]
    cells = np.zeros((len(dealt.labels), kinds.max() + 1, dealt.labels.max() + 1))
    for repeat, labels in enumerate(dealt.labels):
        np.add.at(cells[repeat], (kinds, labels), weights[repeat])
    assert np.all(np.diff(values[dealt.order]) >= 0)
    assert np.array_equal(np.sort(dealt.order), np.arange(len(values)))
    return cells


@given(st.integers(0, 999), st.sampled_from([4, 30, 9000]), st.sampled_from([Sample, binned]))
def test_counts_are_dealt_as_their_repeated_values(seed, most, make):
    rng = np.random.default_rng(seed)
    values, counts = rng.integers(0, 6, 8).astype(float), rng.integers(1, most, 8)
    counted, repeated = make(values, counts), make(rng.permutation(np.repeat(values, counts)))
    cells = table(counted, deal(counted, 4, 2, seed))
    assert np.array_equal(cells, table(repeated, deal(repeated, 4, 2, seed)))
    assert np.ptp(cells.sum(axis=1)) <= 1 and cells.sum() == 2 * counts.sum()


def test_whole_weights_keep_the_folds_of_a_permutation_of_the_sorted_values():
    counts = np.arange(60) % 4 + 1
    y = np.repeat(np.round(Y, 1), counts)
    expected = np.empty(len(y), int)
    balanced = np.arange(len(y), dtype=np.int32) % 10
    expected[np.argsort(y, kind="stable")] = np.random.default_rng(7).permutation(balanced)
    assert np.array_equal(deal(Sample(np.round(Y, 1), counts), 10, 1, 7).labels[0], expected)


def test_a_weight_is_pieces_of_one_and_one_that_carries_the_rest():
    dealt = deal(Sample(np.array([3.0, 1, 2]), np.array([2.5, 0.25, 1])), 10)
    assert dealt.rows.tolist() == [0, 0, 0, 1, 2]
    assert dealt.weights.tolist() == [1, 1, 0.5, 0.25, 1]
    assert dealt.order.tolist() == [3, 4, 2, 0, 1]


@pytest.mark.parametrize("scale", [1e5, 1e8, 1e14])
def test_a_histogram_has_few_pieces_whatever_its_count(scale):
    sample = binned(np.arange(4.0), scale * np.array([1, 5, 3, 1]) + 0.5)
    dealt = deal(sample, 10, 3)
    assert dealt.labels.shape == (3, 80)
    cells = table(sample, dealt)
    np.testing.assert_allclose(cells.sum(axis=2), [sample.weights] * 3, rtol=1e-15)
    # Past 1e9 the folds are multinomial, with an sd of about √scale.
    assert np.abs(cells.sum(axis=1) - scale).max() <= (3 if scale < 1e8 else 5 * np.sqrt(scale))


@given(st.integers(0, 999))
def test_the_order_of_rows_with_tied_values_changes_no_fold(seed):
    rng = np.random.default_rng(seed)
    y, design = rng.integers(0, 3, 30).astype(float), rng.normal(size=(30, 2))
    design[:, 0] = 1
    shuffle = rng.permutation(30)
    labels = deal(Sample(y, design=design), 5).labels
    shuffled = deal(Sample(y[shuffle], design=design[shuffle]), 5).labels
    assert np.array_equal(shuffled, labels[:, shuffle])


def test_pairs_are_labels_and_follow_their_rows():
    y, groups, counts = Y.copy(), np.arange(60) // 5, np.arange(60) % 3
    y[7] = np.nan
    pairs = list(GroupKFold(3).split(y, groups=groups))
    labels = np.array([[row in test for _, test in pairs].index(True) for row in range(60)])
    masks = [(labels != k, labels == k) for k in range(3)]
    lists = [[train.tolist(), test.tolist()] for train, test in pairs]
    options = {"weights": counts, "nan_policy": "omit", "lams": [0.1, 1]}
    expected = pmsn.fit(y, folds=labels, **options).cv
    for folds in (pairs, iter(pairs), masks, lists):
        cv = pmsn.fit(y, folds=folds, **options).cv
        assert np.array_equal(cv.score, expected.score) and np.array_equal(cv.folds, expected.folds)


@pytest.mark.parametrize(
    ("folds", "cause"),
    [
        (GroupKFold(3), r"GroupKFold needs groups or labels.*\(train, test\) pairs"),
        (LeaveOneGroupOut(), "needs groups or labels"),
        (StratifiedKFold(3), "StratifiedKFold needs groups or labels"),
        (KFold(61), "KFold cannot split"),
        (list(KFold(3).split(Y))[:2], "does not partition"),
        (list(KFold(3).split(Y)) * 2, "does not partition"),
        ([(train[1:], test) for train, test in KFold(3).split(Y)], "does not partition"),
        (list(KFold(3).split(Y[:50])), "each of the 60 values"),
        ([(Y[:30], Y[30:]), (Y[30:], Y[:30])], "positions of rows"),
        ([[0, 1], [0]], "a label for each value"),
    ],
)
def test_folds_that_cannot_serve(folds, cause):
    with pytest.raises(ValueError, match=cause):
        pmsn.fit(Y, folds=folds)


@pytest.mark.parametrize("options", [{}, {"censor_above": 1.5}, {"repeats": 2}])
@pytest.mark.parametrize("total", [40, 90], ids=["bootstrap", "more"])
def test_a_weighted_fits_own_folds_give_its_curve_again(total, options, tmp_path):
    rng = np.random.default_rng(0)
    y = rng.gamma(3, 0.4, 40)
    weights = rng.multinomial(total, np.full(40, 1 / 40))
    fit = pmsn.fit(y, weights=weights, **options)
    fit.save(tmp_path / "fit.json")
    assert b"PieceLabels" not in pickle.dumps(fit)
    for source in (fit, pmsn.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        again = pmsn.fit(y, weights=weights, folds=source.cv.folds, **options)
        np.testing.assert_allclose(again.cv.score, fit.cv.score, rtol=1e-9)
    # The caller's own labels still go with the rows.
    labels = np.arange(40) % 4
    by_row = pmsn.fit(y, weights=weights, folds=labels)
    repeated = pmsn.fit(np.repeat(y, weights), folds=np.repeat(labels, weights))
    np.testing.assert_allclose(by_row.cv.score, repeated.cv.score, rtol=1e-9)
