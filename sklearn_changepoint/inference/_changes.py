"""Every number about the changes of some problems, from one pass over their cells."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.covariance import ledoit_wolf

from .._data.scales import positive, root_mean_square, spread_rows
from .._utils.runs import Runs
from .._utils.typing import Array
from ._contrasts import Contrasts, Sides
from ._intervals import intervals
from ._noise import Noise
from ._p_values import Evidence, has_few_events, p_values
from ._problems import Problem
from ._sandwich import depths
from ._stack import Stack, design_of, has_means

CELLS_PER_STACK = 2**16  # which keeps the work in the cache
MOST_CORRELATED = 1000  # columns whose correlation is inverted
DRIFTING = 0.6  # the autocorrelation from which a sudden move is tested as well
QUIETEST = 0.25  # share of the series' variance, below which no interval narrows


class Changes(NamedTuple):
    """What is known of the changes of some problems."""

    problems: Sequence[Problem]
    ends: Array  # the lowest and the highest row of each change
    p_values: Array
    # These have an entry for each problem, column and change, in that order.
    owners: Array  # the change, counted through all the problems
    columns: Array  # within the problem
    standard_errors: Array
    own_p_values: Array  # of a test of that column alone, at a known row
    correlations: dict[int, Array]  # of the noise, by problem of several columns


def _correlation(stack: Stack, first: int, problem: Problem) -> Array:
    """Return that of the noise in a problem's columns, from its ``first`` series."""
    n, p = problem.cost.signal.values.shape
    starts = np.append(stack.by_series.starts, len(stack.cells))
    own = slice(starts[first], starts[first + p])
    deviations = stack.segments.spread(np.sqrt(np.nan_to_num(stack.noise.variance)))
    table = np.zeros(n * p)
    table[stack.cells[own] - stack.first_cells[first]] = stack.residuals[
        own
    ] / positive(deviations[own])
    sample = table.reshape(p, n).T[spread_rows(n, 20_000)]
    sizes, correlation = root_mean_square(sample), np.eye(p)
    if (used := np.flatnonzero(sizes)).size > 1:
        standard = sample[:, used] / sizes[used]
        correlation[np.ix_(used, used)] = ledoit_wolf(standard, assume_centered=True)[0]
    return correlation


def _own_tails(contrasts: Contrasts) -> Array:
    """Test each change in each column alone, as if its row had been given."""
    sides = contrasts.own_sides
    squares = np.sum(contrasts.standard_scores(sides) ** 2, axis=1)
    n_terms = np.maximum(contrasts.ranks, 1)
    return special.fdtrc(n_terms, sides.freedom, squares / n_terms)


def _spread_tails(problems: Sequence[Problem], stack: Stack) -> Array:
    """Do the same for the size of the residuals, which follows the variance."""
    shapes = [problem.cost.signal.values.shape for problem in problems]
    ends = np.cumsum([n * p for n, p in shapes])
    cells = np.full(ends[-1], np.nan)
    cells[stack.cells] = np.where(stack.weights > 0, np.abs(stack.residuals), np.nan)
    parts = zip(np.split(cells, ends[:-1]), shapes, strict=True)
    values = [part.reshape(shape[::-1]).T for part, shape in parts]
    levels = [np.ones((n, 1)) for n, _ in shapes]
    return _own_tails(Contrasts(Stack(problems, values, levels)))


def _evidence(
    problems: Sequence[Problem],
    noises: Sequence[Noise],
    contrasts: Contrasts,
    sides: Sides,
    owners: Array,
    correlations: dict[int, Array],
) -> Evidence:
    """Add up what the columns show of each change."""
    stack, changes = contrasts.stack, Runs.of(contrasts.stack.n_changes)

    def total(values: Array) -> Array:
        return np.bincount(owners, values)

    def by_entry(by_problem: Sequence[object]) -> Array:
        return stack.by_segment(by_problem)[contrasts.later]

    is_known = _known(problems)
    if (is_given := is_known[owners]).any():
        pairs = zip(contrasts.own_sides, sides, strict=True)
        sides = Sides(*(np.where(is_given, own.T, other.T).T for own, other in pairs))
    standard = contrasts.standard_scores(sides)
    # If the calibration saw no change, it counted this one as noise.
    n_cells = np.maximum(stack.series.total(stack.counts - 1)[contrasts.series], 1)
    excess = (np.sum(standard**2, axis=1) - contrasts.ranks) / n_cells
    is_missed = ~by_entry([noise.saw_changes for noise in noises]) & (sides.rho == 0)
    is_missed &= ~is_given
    standard /= np.sqrt(np.clip(1 - excess * is_missed, 0.8, 1))[:, None]
    by_column = np.sum(standard**2, axis=1)
    is_used = (contrasts.ranks > 0) & (stack.by_series.most(stack.values) > 0)[
        contrasts.series
    ]
    squares, n_terms = total(by_column), total(contrasts.ranks * is_used)
    shares = by_column / positive(squares)[owners]
    freedom = 1 / np.maximum(total(np.nan_to_num(shares**2 / sides.freedom)), 1e-9)

    entries = Runs.of(stack.n_changes * stack.n_columns)
    for i, correlation in correlations.items():
        variances, axes = np.linalg.eigh(correlation)
        whitener = axes[:, variances > 1e-8] / np.sqrt(variances[variances > 1e-8])
        own = slice(changes.starts[i], changes.starts[i] + changes.sizes[i])
        scores = standard[entries.starts[i] :][: entries.sizes[i]]
        scores = scores.reshape(len(correlation), changes.sizes[i], -1)
        squares[own] = np.sum(np.tensordot(whitener, scores, (0, 0)) ** 2, axis=(0, 2))
        n_terms[own] = np.minimum(n_terms[own], whitener.shape[1] * scores.shape[2])

    step_tails = np.ones(len(squares))
    may_jump = by_entry([problem.cost.tags.changes_at_jumps for problem in problems])
    if (drifts := may_jump & (sides.rho > DRIFTING)).any():
        tails = contrasts.step_tails() * by_entry(list(stack.n_columns))
        np.minimum.at(step_tails, owners[drifts], tails[drifts])

    scales = [p.calibration.scale if p.calibration else None for p in problems]
    scale = np.concatenate(
        [
            np.ones(p) if s is None else s
            for s, p in zip(scales, stack.n_columns, strict=True)
        ]
    )
    with np.errstate(over="ignore", invalid="ignore"):
        factors = (stack.units / scale) ** 2 * stack.heaviest
        gains = total(np.sum(contrasts.scores**2, axis=1) * factors[contrasts.series])
    n_rows = np.zeros(len(squares))
    np.maximum.at(n_rows, owners, contrasts.windows.sizes)
    return Evidence(
        squares, np.maximum(n_terms, 1), freedom, step_tails, gains, n_rows, is_known
    )


def _known(problems: Sequence[Problem]) -> Array:
    """Mark the changes that the user gave."""
    return np.concatenate(
        [
            # A known change moves to the end of any gap in which it falls.
            np.isin(
                p.cost.signal.places_of(p.changepoints),
                p.cost.signal.places_of(p.known),
            )
            if len(p.known)
            else np.zeros(len(p.changepoints), dtype=bool)
            for p in problems
        ]
    )


def _describe(
    batch: Sequence[tuple[Problem, Noise, Array]], level: float, tests: bool
) -> Changes:
    problems, noises, designs = zip(*batch, strict=True)
    stack = Stack(
        problems,
        [each.cost.linearised(each.changepoints) for each in problems],
        designs,
    )
    contrasts, changes = Contrasts(stack), Runs.of(stack.n_changes)
    by_problem = Runs.of(stack.n_columns)
    owners = (stack.by_segment(changes.starts) + depths(stack.series) - 1)[
        contrasts.later
    ]
    columns = depths(by_problem)[contrasts.series]
    is_wide = (stack.n_columns > 1) & (stack.n_columns <= MOST_CORRELATED) & tests
    correlations = {
        i: _correlation(stack, by_problem.starts[i], problems[i])
        for i in np.flatnonzero(is_wide).tolist()
    }
    n_changes = stack.n_changes.sum()
    tails, ratios = np.full(n_changes, np.nan), np.ones((n_changes, 2))
    own_tails = _own_tails(contrasts)
    if _is_testable(problems[0], noises[0]):
        sides, by_column = contrasts.calibrated_sides(noises)
        # The columns that move the most decide where a change lies.
        pulls = (
            np.sum(contrasts.scores**2, axis=1) / sides.variances.mean(axis=1) + 1e-9
        )
        for side in range(2):
            ratios[:, side] = np.bincount(owners, pulls * by_column[:, side])
        ratios = np.maximum(ratios / np.bincount(owners, pulls)[:, None], QUIETEST)
        if tests:
            evidence = _evidence(
                problems, noises, contrasts, sides, owners, correlations
            )
            is_valid = changes.spread(stack.n_columns <= MOST_CORRELATED)
            tails = p_values(
                problems, evidence, is_valid & ~has_few_events(problems, contrasts)
            )
    elif tests and stack.n_columns.max() > 1:
        own_tails = 2 * np.fmin(own_tails, _spread_tails(problems, stack))

    by_change = zip(problems, noises, np.split(ratios, changes.starts[1:]), strict=True)
    ends = np.concatenate(
        [
            intervals(p.cost, p.changepoints, noise, own, level)
            for p, noise, own in by_change
        ]
    )
    is_known = _known(problems)
    ends[is_known] = np.concatenate([p.changepoints for p in problems])[is_known, None]
    errors = contrasts.standard_errors()
    has_jumps = [p.cost.tags.is_linear or has_means(p.cost.tags) for p in problems]
    errors[~stack.by_segment(has_jumps)[contrasts.later]] = np.nan
    return Changes(
        problems, ends, tails, owners, columns, errors, own_tails, correlations
    )


def _is_testable(problem: Problem, noise: Noise) -> bool:
    return problem.cost.tags.is_linear and noise.model is not None


def describe_changes(
    problems: Iterator[tuple[Problem, Noise]], level: float, tests: bool
) -> Iterator[Changes]:
    """Describe problems in batches of one kind; without ``tests``, no p-values."""
    batches: dict[object, list[tuple[Problem, Noise, Array]]] = {}
    sizes: dict[object, int] = {}
    for problem, noise in problems:
        design = design_of(problem.cost)
        kind = design.shape[1], len(problem.constants), _is_testable(problem, noise)
        batches.setdefault(kind, []).append((problem, noise, design))
        sizes[kind] = sizes.get(kind, 0) + problem.cost.signal.values.size
        if sizes[kind] >= CELLS_PER_STACK:
            del sizes[kind]
            yield _describe(batches.pop(kind), level, tests)
    for batch in batches.values():
        yield _describe(batch, level, tests)
