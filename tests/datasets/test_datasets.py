import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_changepoint.datasets import load_coriell, make_cohort, make_steps


def test_coriell_is_sorted_and_keeps_its_gaps():
    table = load_coriell()
    assert table.set_index(["chromosome", "position_kb"]).index.is_monotonic_increasing
    assert table["gm05296"].isna().any()


def test_steps_match_their_truth():
    steps = make_steps(
        20_000,
        2,
        7,
        noise=0.5,
        autocorrelation=0.6,
        min_segment_length=900,
        random_state=0,
    )
    assert_array_equal(
        np.flatnonzero(np.diff(steps.signal[:, 1])) + 1, steps.changepoints
    )
    assert np.bincount(steps.labels).min() >= 900
    errors = (steps.data - steps.signal)[:, 0]
    assert_allclose(
        [errors.std(), np.corrcoef(errors[1:], errors[:-1])[0, 1]],
        [0.5, 0.6],
        atol=0.02,
    )
    with pytest.raises(ValueError, match="do not fit"):
        make_steps(3, n_segments=4)


def test_cohort_matches_its_truth():
    cohort = make_cohort(n_sharing=12, random_state=0)
    for signal, changepoints in zip(cohort.signal.T, cohort.changepoints, strict=True):
        assert_array_equal(np.flatnonzero(np.diff(signal)) + 1, changepoints)
    assert all(100 in own for own in cohort.changepoints[:12])
    assert_allclose(
        np.std(cohort.data - cohort.signal - cohort.probe_effects[:, None]),
        1,
        atol=0.05,
    )
