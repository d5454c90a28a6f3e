"""Run the estimators of `analyze` on many studies at once, and score their intervals against true values."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from mrmc_jax.checks import resolve_multiplier
from mrmc_jax.estimation.api import is_crossed
from mrmc_jax.estimation.crossed import crossed_estimates, scatter_of
from mrmc_jax.estimation.incomplete.cells import by_replicate
from mrmc_jax.estimation.incomplete.prepared import prepare
from mrmc_jax.estimation.real_cases import RowEstimates, for_real_cases, rows_for_real_cases
from mrmc_jax.inference.decisions import difference_p_value
from mrmc_jax.inference.floors import with_independent_floor
from mrmc_jax.inference.intervals import intervals, on_host

MULTIPLIER, TAIL = resolve_multiplier(None, None), 0.025
_READINGS_A_BATCH = 400_000


def _crossed(scores, clusters, fixed_readers):
    """What `_any_design` gives, several times sooner. Two copies of a modality pool to that modality's own BRWM."""
    readings, present = by_replicate(scores, jnp.ones(scores.shape, bool))
    made = partial(for_real_cases, readings=readings, present=present, clusters=clusters, fixed_readers=fixed_readers)
    both, first = (crossed_estimates(scatter_of(scores[:, :, chosen, 0])) for chosen in (slice(None), np.array([0, 0])))
    pooled = {kind: made(estimate, kind) for kind, estimate in vars(both).items()}
    return RowEstimates(pooled, [{"brwm": made(first.brwm, "brwm", readings=readings[:, :1], present=present[:, :1])}])


def _any_design(scores, mask, design, clusters, fixed_readers):
    return rows_for_real_cases(design.compare(scores, mask), scores, mask, clusters, fixed_readers, "type2")


@partial(jax.jit, static_argnames="fixed_readers")
def _rows(studies, mask, design, clusters, fixed_readers):
    def one(scores):
        if mask is None:
            rows = _crossed(scores, clusters, fixed_readers)
        else:
            rows = _any_design(scores, mask, design, clusters, fixed_readers)
        named = {kind.upper(): estimate for kind, estimate in rows.both.items()}
        # Model-based WRWM is not shown beside replicates, and has no differences to give fixed readers' true value.
        if scores.shape[3] > 1 or fixed_readers:
            named.pop("WRWM", None)
        return named | {f"{kind.upper()}, one modality": estimate for kind, estimate in rows.each[0].items()}

    return jax.vmap(one)(studies)


def estimates(studies, mask, clusters=None, fixed_readers=False):
    """By kind, the estimates that the design gives, with a leading trial axis."""
    n, mask = len(studies), mask.reshape(*mask.shape[:3], -1)
    batch = min(max(_READINGS_A_BATCH // mask.size, 1), n)
    padded = np.resize(studies, (-(-n // batch), batch, *mask.shape))
    gaps = None if mask.all() and is_crossed(mask.shape, None) else mask
    design = None if gaps is None else prepare(gaps, "type2", padded.dtype)
    parts = [jax.device_get(_rows(part, gaps, design, clusters, fixed_readers)) for part in padded]
    found = {
        kind: on_host(row) for kind, row in jax.tree.map(lambda *leaves: np.concatenate(leaves)[:n], *parts).items()
    }
    if "WRBM" in found:
        found["WRBM"] = with_independent_floor(found["WRBM"], int(mask.any(3).all(2).sum()))
    return {kind: row for kind, row in found.items() if row.estimable.all()}


def scored(estimate, mean, variance, method):
    """Rates over the trials. Each limit is scored apart and the worse is kept; no interval counts as a miss."""
    bounds, half = intervals(estimate, MULTIPLIER, TAIL, method), MULTIPLIER * np.sqrt(variance)

    def covered(ends, value):
        return np.mean((ends[0] <= value) & (value <= ends[1]))

    row = {
        "coverage": min(covered(bounds.lower, mean - half), covered(bounds.upper, mean + half)),
        # The test of agreement errs most when one limit is on the margin and the other is far inside it.
        "false_agreement": max(np.mean(bounds.lower[0] > mean - half), np.mean(bounds.upper[1] < mean + half)),
        "width": np.nanmedian([np.ptp(bounds.lower, axis=0), np.ptp(bounds.upper, axis=0)]) / np.sqrt(variance),
        "variance_coverage": covered(bounds.variance, variance),
        "relative_bias": estimate.variance.mean() / variance - 1,
    }
    if np.any(estimate.mean != 0):
        row["mean_coverage"] = covered(bounds.mean, mean)
        row["false_difference"] = np.mean(difference_p_value(estimate) < 2 * TAIL) if mean == 0 else np.nan
    return row


def textbook_coverage(estimate, mean, variance, n_pairs):
    """That of Bland and Altman's interval for the upper limit, with all differences taken as independent."""
    error = np.sqrt(estimate.variance * (1 / n_pairs + MULTIPLIER**2 / (2 * (n_pairs - 1))))
    miss = estimate.mean - mean + MULTIPLIER * (np.sqrt(estimate.variance) - np.sqrt(variance))
    return np.mean(np.abs(miss) <= stats.t.isf(TAIL, n_pairs - 1) * error)
