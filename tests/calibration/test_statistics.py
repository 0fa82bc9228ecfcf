"""Every input of the two networks equals its definition in ``tests/criterion``."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from criterion.candidates import candidate_statistics
from criterion.changes import change_statistics
from criterion.fits import Column, Fit
from criterion.jumps import proposal_statistics
from criterion.names import stacked
from criterion.paths import FAMILIES, Context, Path
from criterion.penalties import reported_penalties
from criterion.residuals import residual_statistics
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sklearn_changepoint._calibration.certain import EVIDENT, PROPOSED
from sklearn_changepoint._kernels.moments import compiled


def package_summary(contexts, **fields):
    """Build the package's Summary by keyword. Nothing else here uses its Python."""
    from sklearn_changepoint._calibration import model_kinds, paths

    order = list(model_kinds.MODEL_KINDS)
    contexts = [
        paths.Context(**each._asdict() | {"family": order.index(each.family)})
        for each in contexts
    ]
    return paths.Summary(contexts=np.array(contexts, dtype=float), **fields)


def by_name(table, names):
    return dict(zip(names, table.T, strict=True))


def assert_same(actual, expected, tolerance=1e-7):
    """Compare two dictionaries of statistics, and name all of those that differ."""
    assert set(actual) == set(expected)
    differ = {
        name: (values, expected[name])
        for name, values in actual.items()
        if values.shape != expected[name].shape
        or not np.allclose(values, expected[name], rtol=tolerance, atol=tolerance)
    }
    assert not differ, list(differ)


class Scenario(NamedTuple):
    """What kind of data a path is made from."""

    n_rows: int = 150
    n_columns: int = 1
    model: str = "mean"
    has_weights: bool = False
    has_gaps: bool = False
    n_blocks: int = 1
    n_fixed: int = 0
    n_changes: tuple = (0, 1, 2, 3, 5, 9)  # of each candidate
    most_sampled: int = 8192
    noise: float = 1.0


SCENARIOS = {
    "plain": Scenario(),
    "weights": Scenario(has_weights=True),
    "gaps": Scenario(has_gaps=True, n_changes=(0, 2, 3, 30)),
    "blocks": Scenario(n_blocks=3),
    "fixed changes": Scenario(n_fixed=2),
    "columns": Scenario(n_columns=3),
    "columns with gaps": Scenario(n_columns=2, has_gaps=True, n_changes=(0, 3, 30)),
    "trend": Scenario(model="trend", n_changes=(0, 1, 3, 25)),
    "weighted trend": Scenario(n_columns=2, model="trend", has_weights=True),
    "regression": Scenario(n_columns=2, model="regression", n_blocks=2),
    "collinear regression": Scenario(model="collinear"),
    "regression with gaps": Scenario(
        600, model="regression", has_gaps=True, n_changes=(0, 1, 3)
    ),
    "variances": Scenario(model="variance", n_changes=(0, 1, 3, 25)),
    "variances with gaps": Scenario(
        n_columns=2, model="variance", has_weights=True, has_gaps=True, n_fixed=1
    ),
    "one row": Scenario(1, n_changes=(0,)),
    "three rows": Scenario(3, n_changes=(0, 1, 2)),
    "short": Scenario(13, n_columns=6, n_changes=(0, 1, 4)),
    "no noise": Scenario(noise=0),
    "trend with no noise": Scenario(model="trend", noise=0),
    "many changes": Scenario(900, n_changes=(0, 200, 201, 401), n_blocks=2),
    "all rows sampled": Scenario(1024, most_sampled=1024),
    "just sampled": Scenario(1025, most_sampled=1024),
    "long": Scenario(20_000, n_changes=(0, 1, 3)),
    "long with gaps": Scenario(
        5000, 2, has_weights=True, has_gaps=True, n_blocks=2, most_sampled=1365
    ),
    "long trend": Scenario(5000, model="trend", has_weights=True, most_sampled=1024),
    "long variances": Scenario(5000, model="variance", most_sampled=1024),
    "more segments than sampled rows": Scenario(
        9000, n_changes=(0, 63, 64, 500), most_sampled=64
    ),
}


class Data(NamedTuple):
    """The columns of one path, and its candidates."""

    scenario: Scenario
    columns: list
    pieces: np.ndarray  # the bounds of the blocks, and the fixed changes
    rows: list  # of each candidate's changes
    gains: list


def simulate_column(rng, scenario, changes):
    """Return steps and slopes in noise that may have memory, tails and a new scale."""
    n, model = scenario.n_rows, scenario.model
    segments = np.searchsorted(np.sort(changes), np.arange(n), "right")
    levels, slopes, log_scales = rng.normal(size=(3, len(changes) + 1))[:, segments]
    memory = [1, -rng.choice([-0.5, 0, 0.6, 0.99]), *[0] * 4, rng.choice([0, 0.005])]
    noise = lfilter([1, rng.choice([0, 0.9])], memory, rng.standard_t(5, n))
    values = 3 * levels + scenario.noise * noise * np.exp(log_scales / 2)
    weights = rng.gamma(4, 1 / 4, n) if scenario.has_weights else np.ones(n)
    if scenario.has_gaps:
        weights[rng.random(n) < 0.15] = 0
        weights[n // 2 : n // 2 + 12] = 0  # which leaves some segments with no row
    design = {
        "trend": np.linspace(-1, 1, n)[:, None],
        "regression": rng.normal(size=(n, 3)),
        "collinear": rng.normal(size=(n, 1)) * [1, 2, 0],
    }.get(model)
    if design is not None:
        values += 5 * slopes * design[:, 0]
    floor, importance = rng.uniform(0.01, 0.1), rng.uniform(0.5, 2)
    return Column(values, weights, design, model == "variance", floor, importance)


def simulate(rng, scenario):
    """Nest the candidates, with the true changes first. Any gains will do for them."""
    places = rng.permutation(np.arange(1, scenario.n_rows))
    cuts, places = np.split(places, [scenario.n_blocks - 1 + scenario.n_fixed])
    changes = [*cuts, *places[:3]]
    return Data(
        scenario,
        [simulate_column(rng, scenario, changes) for _ in range(scenario.n_columns)],
        np.sort([0, *cuts, scenario.n_rows]),
        [np.sort(places[:k]) for k in scenario.n_changes],
        [rng.lognormal(3, 2, k) * (rng.random(k) > 0.1) for k in scenario.n_changes],
    )


def integers(values):
    return np.array(values, dtype=np.intp)


def kernel_description(*paths):
    """Call ``describe_candidates`` once, with each path's candidates on its columns."""
    scenario = paths[0].scenario
    columns = [column for path in paths for column in path.columns]
    owners = [k for k, path in enumerate(paths) for _ in path.columns]
    ends = np.cumsum([0, *(len(path.rows) for path in paths)])
    rows = [rows for path in paths for rows in path.rows]

    def padded(arrays):
        width = max(map(len, arrays))
        return np.array(
            [np.pad(each, (0, width - len(each)), "edge") for each in arrays]
        )

    def once_if_shared(table):
        return table[:1] if np.all(table == table[0]) else table

    weights, design = once_if_shared(padded([each.weights for each in columns])), None
    if columns[0].design is not None:
        design = once_if_shared(np.array([each.design for each in columns]))
    return compiled.describe_candidates(
        values=padded([each.values for each in columns]),
        weights=weights if scenario.has_weights or scenario.has_gaps else None,
        design=design,
        fits_variance=columns[0].fits_variance,
        floor=np.array([each.floor for each in columns]),
        importance=np.array([each.importance for each in columns]),
        blocks=once_if_shared(integers(padded([paths[k].pieces for k in owners]))),
        owned=integers([ends[k : k + 2] for k in owners]),
        rows=integers(np.concatenate(rows)),
        starts=integers(np.cumsum([0, *map(len, rows)])),
        gains=np.concatenate([gains for path in paths for gains in path.gains]),
        most_sampled=scenario.most_sampled,
    )


def oracle_description(data):
    """Return the residuals' statistics by column and candidate, and the changes'."""
    residuals, changes = [[] for _ in data.columns], []
    for rows, gains in zip(data.rows, data.gains, strict=True):
        bounds = np.union1d(data.pieces, rows)
        fits = [Fit(each, bounds, data.scenario.most_sampled) for each in data.columns]
        for own, fit in zip(residuals, fits, strict=True):
            own.append(residual_statistics(fit))
        changes.append(change_statistics(fits, rows, gains))
    return residuals, changes


def joined(lists):
    return [item for each in lists for item in each]


def assert_same_description(kernel, residuals, changes):
    names = compiled.RESIDUAL_STATISTICS, compiled.CHANGE_STATISTICS
    assert_same(by_name(kernel[0], names[0]), stacked(joined(residuals)))
    assert_same(by_name(kernel[1], names[1]), stacked(joined(changes)), 1e-6)
    assert_array_equal(kernel[2], [len(each) for each in changes])


@cache
def described(name, seed):
    """Return a scenario's data, with the oracle's description of them."""
    rng = np.random.default_rng([seed, *name.encode()])
    data = simulate(rng, SCENARIOS[name])
    return data, *oracle_description(data)


SEEDS = range(3)


@pytest.mark.parametrize("name", SCENARIOS)
def test_residuals_and_changes_equal_their_definitions(name):
    for seed in SEEDS:
        data, residuals, changes = described(name, seed)
        assert_same_description(kernel_description(data), residuals, changes)


@pytest.mark.parametrize("has_weights", [False, True])
def test_series_of_a_batch_have_their_own_rows_blocks_and_candidates(has_weights):
    rng = np.random.default_rng(0)
    common = Scenario(has_weights=has_weights, most_sampled=256)
    batch = [
        simulate(rng, common._replace(n_rows=n, n_fixed=n_fixed, n_changes=n_changes))
        for n, n_fixed, n_changes in [(90, 2, (0, 4)), (700, 0, (0, 1, 5)), (9, 1, [0])]
    ]
    residuals, changes = zip(*map(oracle_description, batch), strict=True)
    kernel = kernel_description(*batch)
    assert_same_description(kernel, joined(residuals), joined(changes))


def random_context(rng, scenario, family):
    """Give each field a value of its own, so that no two can change places unseen."""
    n_parameters = rng.integers(1, 4)
    spectrum = np.tile(rng.uniform(0.2, 2, scenario.n_columns), n_parameters)
    return Context(
        family=family,
        n_parameters=n_parameters,
        caution=rng.uniform(1, 2),
        n_rows=scenario.n_rows,
        n_columns=scenario.n_columns,
        n_blocks=scenario.n_blocks,
        n_fixed=scenario.n_fixed,
        log_noise=rng.normal(),
        floor=rng.random(),
        discount=rng.uniform(1, 9),
        total=spectrum.sum(),
        squares=spectrum @ spectrum,
        largest=spectrum.max(),
        trimming=rng.integers(3),
        excluded=rng.uniform(0, 0.1),
        n_seasons=rng.integers(4),
        season_evidence=rng.uniform(0, 50),
        season_length=rng.uniform(2, 30),
        is_calendar=rng.random() < 0.5,
    )


def random_path(rng, name, family):
    """Make up what the search would add to a description, with costs not all convex."""
    data, residuals, changes = described(name, rng.choice(SEEDS))
    columns = stacked([stacked(each) for each in residuals])
    n_changes = np.array(data.scenario.n_changes)
    shares = rng.dirichlet(np.ones(len(residuals)), len(n_changes)).T
    slopes = np.sort(rng.lognormal(3, 2, len(n_changes)))[::-1]
    slopes *= rng.choice([1, 5, 0], len(slopes), p=[0.8, 0.15, 0.05])
    white, long_run, slow = rng.lognormal(size=(3, len(n_changes)))
    context = random_context(rng, data.scenario, family)
    if rng.random() < 0.15:  # as in hundreds of independent columns
        context = context._replace(total=300.0, squares=300.0, largest=1.0)
    return Path(
        context=context,
        n_changes=n_changes,
        costs=100 - np.append(0, np.cumsum(slopes[:-1] * np.diff(n_changes))),
        last_penalty=slopes[-1],
        pooled={name: (shares * x).sum(axis=0) for name, x in columns.items()},
        overall={name: x.mean(axis=0) for name, x in columns.items()},
        variances={"white": white, "long_run": long_run, "slow": slow},
        changes=changes,
    )


def random_series(seed):
    """Return three series of one to four paths. One family leads, by the seed."""
    rng = np.random.default_rng(seed)
    first = FAMILIES[seed % len(FAMILIES)]
    families = [[first], [first, first], [first, *rng.choice(FAMILIES, 3)]]
    return [
        [random_path(rng, rng.choice(list(SCENARIOS)), family) for family in each]
        for each in families
    ]


def kernel_statistics(all_series, chooses_cost):
    """Call ``candidate_statistics`` once, with the paths of all series end to end."""
    paths = joined(all_series)

    def table(parts, names):
        return np.vstack([np.column_stack([x[name] for name in names]) for x in parts])

    changes = joined(path.changes for path in paths)
    summary = package_summary(
        [path.context for path in paths],
        path_sizes=integers([len(path.costs) for path in paths]),
        n_changes=integers(joined(path.n_changes for path in paths)),
        costs=np.concatenate([path.costs for path in paths]),
        penalties=np.concatenate(
            [np.full(len(p.costs), p.last_penalty) for p in paths]
        ),
        pooled=table([path.pooled for path in paths], compiled.RESIDUAL_STATISTICS),
        overall=table([path.overall for path in paths], compiled.RESIDUAL_STATISTICS),
        variances=table([p.variances for p in paths], ["white", "long_run", "slow"]),
        n_described=integers([len(each) for each in changes]),
        changes=table(map(stacked, changes), compiled.CHANGE_STATISTICS),
    )
    sizes = integers([sum(len(path.costs) for path in each) for each in all_series])
    statistics, penalties = compiled.candidate_statistics(summary, sizes, chooses_cost)
    return by_name(statistics, compiled.STATISTICS), penalties


SERIES = [(seed, seed % 5 < 2) for seed in range(2 * len(FAMILIES))]


@pytest.mark.parametrize(("seed", "chooses_cost"), SERIES)
def test_inputs_of_the_criterion_equal_their_definitions(seed, chooses_cost):
    all_series = random_series(seed)
    actual, penalties = kernel_statistics(all_series, chooses_cost)
    parts = [candidate_statistics(series, chooses_cost) for series in all_series]
    expected = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
    assert_same(actual, expected)
    assert_allclose(penalties, joined(map(reported_penalties, joined(all_series))))


def jumpy_column(rng, n, kind):
    """Return levels of all lengths, with jumps about as large as the kernel's bars."""
    if kind == "bursts":
        lengths = rng.integers([12, 3], [40, 16], (n, 2)).ravel()
    else:
        lengths = np.exp(rng.uniform(1, np.log(n), n)).astype(int)
    segments = np.searchsorted(lengths.cumsum(), np.arange(n), "right")
    levels, noise = rng.normal(0, 7, n), rng.normal(size=n)
    if kind == "bursts":
        levels = np.arange(n) % 2 * rng.uniform(5, 14, n)
    elif kind == "drift":
        noise = lfilter([1], [1, -0.9], noise)
    elif kind == "unequal noise":
        noise *= rng.choice([0.2, 2], n)[segments]
    elif kind in ("spikes", "many spikes"):
        is_spike = rng.random(n) < (0.02 if kind == "spikes" else 0.15)
        noise += is_spike * rng.normal(12, 8, n)
        levels *= 2
    x = levels[segments] + noise
    if kind == "steps amid spikes":  # on both sides of the bars for a clear jump
        x = rng.normal(size=n) + rng.uniform(5, 15) * (np.arange(n) >= n // 2)
        x += (rng.random(n) < rng.uniform(0, 0.15)) * rng.uniform(-9, 9, n)
    if kind == "gaps":
        x[rng.random(n) < 0.2] = np.nan
    return 0.3 * np.rint(x / rng.choice([1, 4])) + 0.1 if kind == "grid" else x


KINDS = "plain", "bursts", "drift", "unequal noise", "spikes", "many spikes"
KINDS += "steps amid spikes", "gaps", "grid"
# The rows and the columns of each table.
SHAPES = (12, 30), (26, 40), (60, 20), (150, 30), (500, 6), (4000, 1)


@cache
def jumpy_table(kind, n_rows, n_columns):
    rng = np.random.default_rng([n_rows, *kind.encode()])
    return np.column_stack([jumpy_column(rng, n_rows, kind) for _ in range(n_columns)])


def kernel_proposals(X):
    """Return the findings' fields by name, and the statistics of the proposed ones."""
    findings, statistics = compiled.local_findings(X)
    fields = "evidence", "column", "row", "first", "last", "other_end", "size"
    return by_name(findings, fields), by_name(statistics, compiled.PROPOSAL_STATISTICS)


@pytest.mark.parametrize("kind", KINDS)
def test_inputs_of_the_jump_classifier_equal_their_definitions(kind):
    cells, expected_cells, tables, expected = [], [], [], []
    for X in (jumpy_table(kind, *shape) for shape in SHAPES):
        findings, statistics = kernel_proposals(X)
        tables.append(statistics)
        is_proposed = findings["evidence"] == PROPOSED
        cells += np.c_[findings["column"], findings["row"]][is_proposed].tolist()
        for j, x in enumerate(X.T):
            observed = np.flatnonzero(~np.isnan(x))
            is_evident = (findings["evidence"] == EVIDENT) & (findings["column"] == j)
            evident = np.c_[findings["first"], findings["last"]][is_evident]
            proposals = proposal_statistics(x[observed], observed.searchsorted(evident))
            expected_cells += [[j, observed[row]] for row in proposals]
            expected += proposals.values()
    assert cells == expected_cells and len(cells) > 20
    actual = {name: np.concatenate([x[name] for x in tables]) for name in tables[0]}
    assert_same(actual, stacked(expected))


def test_oracle_has_exactly_the_names_of_the_kernel():
    """A statistic that is added to the kernel must be defined there too."""
    _, residuals, changes = described("plain", 0)
    proposals = proposal_statistics(np.repeat([0.0, 1.0], 20), evident=[])
    for defined, names in [
        (residuals[0][0], compiled.RESIDUAL_STATISTICS),
        (changes[1][0], compiled.CHANGE_STATISTICS),
        (Context._fields, compiled.CONTEXT),
        (candidate_statistics(random_series(0)[0], False), compiled.STATISTICS),
        (proposals[20], compiled.PROPOSAL_STATISTICS),
    ]:
        assert sorted(defined) == sorted(names)


def test_every_input_varies_in_these_tests():
    """One that stayed at 0 would equal almost any definition."""
    criterion = [kernel_statistics(random_series(s), flag)[0] for s, flag in SERIES]
    classifier = [kernel_proposals(jumpy_table(kind, 150, 30))[1] for kind in KINDS]
    for tables in (criterion, classifier):
        for name in tables[0]:
            assert np.ptp(np.concatenate([x[name] for x in tables])) > 0, name
