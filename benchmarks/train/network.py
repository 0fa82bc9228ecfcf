"""Fit the scorer's weights by stochastic gradient descent (Kingma and Ba 2015).

A softmax turns each series' scores into probabilities. The first epochs minimise the
cross-entropy to the best candidates, and the rest maximise the expected reward.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from sklearn_changepoint._calibration.scorer import Scorer
from sklearn_changepoint._utils.runs import Runs

from ..simulator.case import Array, Rng
from .examples import Examples, probe

BATCH = 128  # series
STEP_SIZE, DECAY = 3e-3, 0.2
SHARE_OF_ENTROPY = 0.4  # of the epochs
LASTING_ENTROPY = 0.03  # keeps the gradient alive where the network is sure and wrong
TOLERANCE = 0.04  # of the reward, within which candidates are about as good
WEIGHTS = "first", "first_bias", "second", "of_means", "second_bias", "last"


def softmax(scores: Array, runs: Runs) -> Array:
    odds = np.exp(np.maximum(scores - runs.spread(runs.most(scores)), -30))
    return odds / runs.spread(np.add.reduceat(odds, runs.starts))


def initial_scorer(examples: Examples, widths: tuple[int, int], rng: Rng) -> Scorer:
    """Return random weights, and the statistics' means and standard deviations."""
    sample = examples.statistics[:: len(examples.rewards) // 200_000 + 1].astype(float)
    size, (first, second) = sample.shape[1], widths

    def normal(*shape: int) -> Array:
        return rng.normal(0, shape[0] ** -0.5, shape).astype(np.float32)

    # The floor keeps a rare indicator from being clipped.
    spread = np.maximum(
        sample.std(axis=0), np.minimum(np.ptp(sample, axis=0), 1) / 4 + 0.01
    )
    return Scorer(
        examples.names,
        sample.mean(axis=0).astype(np.float16).astype(np.float32),
        spread.astype(np.float16).astype(np.float32),
        first=normal(size, first),
        first_bias=np.zeros(first, np.float32),
        second=normal(first, second),
        of_means=normal(first, second) / 4,
        second_bias=np.zeros(second, np.float32),
        last=normal(second),
        probe=np.array(list(probe().values()), np.float32),
    )


def gradients(scorer: Scorer, batch: Examples, entropy: float) -> dict[str, Array]:
    """Differentiate a mixture of the cross-entropy and minus the expected reward."""
    runs, rewards = Runs.of(batch.sizes), batch.rewards
    inputs, first, context, second, scores = scorer.layers(batch.statistics, runs.sizes)
    chances = softmax(scores, runs)
    expected = runs.spread(np.add.reduceat(chances * rewards, runs.starts))
    by_score = entropy * (chances - softmax(rewards / TOLERANCE, runs))
    by_score += (1 - entropy) * chances * (expected - rewards)
    by_score *= runs.spread(batch.weights / batch.weights.sum())
    by_second = np.outer(by_score, scorer.last) * (second > 0)
    by_shared = np.add.reduceat(by_second, runs.starts)
    by_context = by_shared @ scorer.of_means.T / runs.sizes[:, None].astype(first.dtype)
    by_first = (by_second @ scorer.second.T + runs.spread(by_context)) * (first > 0)
    return {
        "first": inputs.T @ by_first,
        "first_bias": by_first.sum(axis=0),
        "second": first.T @ by_second,
        "of_means": context.T @ by_shared,
        "second_bias": by_shared.sum(axis=0),
        "last": by_score @ second,
    }


def batches(examples: Examples, order: Array) -> Iterator[Examples]:
    for series in np.array_split(order, len(order) // BATCH + 1):
        batch = examples.take(series)
        yield batch._replace(statistics=batch.statistics.astype(np.float32))


def fit(
    start: Scorer, examples: Examples, n_epochs: int, rng: Rng, is_trained: bool = False
) -> Scorer:
    """Return a trained scorer, with its weights rounded as they are stored.

    One that ``is_trained`` already takes small steps, and skips the first stage.
    """
    scorer = replace(
        start, **{k: getattr(start, k).astype(np.float32) for k in WEIGHTS}
    )
    n_early = 0 if is_trained else SHARE_OF_ENTROPY * n_epochs
    step_size = STEP_SIZE / 5 if is_trained else STEP_SIZE
    n_series = len(examples.sizes)
    means, squares = (dict.fromkeys(WEIGHTS, 0.0) for _ in range(2))
    step, n_steps = 0, n_epochs * (n_series // BATCH + 1)
    for epoch in range(n_epochs):
        entropy = 1.0 if epoch < n_early else LASTING_ENTROPY
        if epoch - 1 < n_early <= epoch:  # the gradients shrink
            squares = {name: value / 30 for name, value in squares.items()}
        for batch in batches(examples, rng.permutation(n_series)):
            step += 1
            rate = step_size * min(step / 50, 1) * (1 - step / n_steps)
            for name, gradient in gradients(scorer, batch, entropy).items():
                means[name] = 0.9 * means[name] + 0.1 * gradient
                squares[name] = 0.99 * squares[name] + 0.01 * gradient**2
                move = means[name] / (np.sqrt(squares[name]) + 1e-9)
                weights = getattr(scorer, name)
                weights -= rate * (move + DECAY * weights)
    return replace(
        scorer, **{k: getattr(scorer, k).astype(np.float16) for k in WEIGHTS}
    )


def averaged(members: Sequence[Scorer]) -> Scorer:
    """Return one network whose score is the sum of those of several.

    Each training ends at other weights, whose quirks then cancel.
    """
    joins = {"first": np.hstack, "second": _diagonal, "of_means": _diagonal}
    joined = {
        name: joins.get(name, np.concatenate)([getattr(m, name) for m in members])
        for name in WEIGHTS
    }
    return replace(members[0], **joined)


def _diagonal(blocks: Sequence[Array]) -> Array:
    return block_diag(*blocks)


def shortfalls(scorer: Scorer, examples: Examples) -> Array:
    """Return by how much each series' choice is rewarded less than its best."""
    runs = Runs.of(examples.sizes)
    scores = scorer.layers(examples.statistics.astype(np.float32), runs.sizes).scores
    return runs.most(examples.rewards) - examples.rewards[runs.argmin(-scores)]
