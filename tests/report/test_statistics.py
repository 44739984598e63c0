from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchbench.report import statistics


@pytest.mark.parametrize("repeats", [1, 5, 20, 50, 51])
def test_batched_wilcoxon_equals_scipy_on_each_row_with_and_without_ties(repeats):
    differences = np.random.default_rng(1).normal(0.3, 1, (12, repeats))
    differences[0] = np.round(differences[0]) + 0.5
    differences[1, 1:2] = 0
    expected = [stats.wilcoxon(row).pvalue for row in differences]
    assert statistics.wilcoxon(differences) == pytest.approx(expected, rel=1e-12)


def test_wilcoxon_equals_enumeration_of_all_signs():
    differences = np.array([0.1, -0.2, 0.3, 0.4, 0.5, -0.6, 0.7])
    sums = np.abs(np.array(list(product([-1, 1], repeat=7))) @ np.arange(1, 8))
    assert statistics.wilcoxon(differences[None]) == pytest.approx([(sums >= 12).mean()])
    assert statistics.rank_biserial(differences[None]) == pytest.approx([12 / 28])


def test_the_effect_size_leaves_out_zeros():
    assert statistics.rank_biserial(np.array([[0, 0, -1.0, 2.0]])) == pytest.approx([1 / 3])


def test_identical_scores_give_p_of_one():
    zeros = np.zeros((1, 8))
    assert statistics.wilcoxon(zeros) == statistics.corrected_t(zeros, 0.5) == [1]
    assert statistics.friedman(np.tile(np.arange(8.0), (3, 1))) == (0, 1)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=8), st.floats(0.001, 0.5))
def test_holm_rejects_what_the_step_down_procedure_rejects(p_values, level):
    rejected, waiting = [], sorted(p_values)
    while waiting and waiting[0] * len(waiting) < level:
        rejected.append(waiting.pop(0))
    *corrected, untested = statistics.holm(np.array([*p_values, np.nan]))
    assert sorted(p for p, q in zip(p_values, corrected, strict=True) if q < level) == rejected
    assert np.isnan(untested) and max(corrected) <= 1


def test_the_corrected_t_test_shrinks_students_statistic_by_the_overlap():
    differences = np.random.default_rng(2).normal(1, 1, (3, 10))
    plain = stats.ttest_1samp(differences, 0, axis=1).statistic
    expected = 2 * stats.t.sf(np.abs(plain) / np.sqrt(1 + 10 * 0.5), 9)
    assert statistics.corrected_t(differences, 0.5) == pytest.approx(expected)


@pytest.mark.parametrize("tests", [1, 3, 45])
def test_repeats_needed_is_the_first_count_at_which_a_clean_sweep_passes(tests):
    needed = statistics.repeats_needed(tests)
    fewer, enough = (stats.wilcoxon(np.arange(n) + 1.0).pvalue for n in (needed - 1, needed))
    assert enough * tests < 0.05 <= fewer * tests
