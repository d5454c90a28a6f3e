"""Coverage and width of the 95% confidence intervals, and the size of both tests, on simulated studies.

Run `python benchmarks/intervals.py`. It prints Markdown tables; `--csv FILE` keeps every setting's row.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from itertools import product

import jax
import numpy as np
import pandas as pd
from scipy import stats
from tqdm import tqdm

import mrmc_jax as mj
from mrmc_jax.checks import KINDS, resolve_multiplier
from mrmc_jax.inference.decisions import difference_p_value, within_margin
from mrmc_jax.inference.intervals import intervals, on_host
from mrmc_jax.simulation.job import make_job
from mrmc_jax.simulation.trials import over_trials

MULTIPLIER, TAIL = resolve_multiplier(None, None), 0.025
STRICT, AT_LEAST = (0.93, 0.98), (0.90, 1.0)
CASE_VARIANCES = (0.1, 0.4, 1.0)
FAMILIES = {
    "additive": [partial(mj.Additive, reader_variance=v, modality_reader_variance=v) for v in (0, 0.1, 0.3)],
    "shape 6, 20": [partial(mj.NormalIG, reader_shape=a, modality_reader_shape=a) for a in (6, 20)],
    "shape 3": [partial(mj.NormalIG, reader_shape=3, modality_reader_shape=3)],
}


@dataclass(frozen=True)
class Setting:
    design: str
    family: str
    model: mj.Model
    mask: np.ndarray
    target: tuple[float, float] | None


def crossed(n_readers, n_cases, n_modalities=2, n_replicates=1):
    return np.ones((n_readers, n_cases, n_modalities, n_replicates), bool)


def other_designs(rng):
    """Name, mask and target. Designs of one shape share a compilation."""
    reader, case, modality, _ = np.indices((10, 100, 2, 1))
    yield "split plot, 2 × (5 × 50)", reader // 5 == case // 50, AT_LEAST
    yield "split plot, 3 × (2 × 33)", (reader // 2 == case // 33) & (case < 99), AT_LEAST
    yield "25% missing, 10 × 100", rng.random(reader.shape) > 0.25, AT_LEAST
    yield "25% missing, 5 × 100", (rng.random(reader.shape) > 0.25) & (reader < 5), AT_LEAST
    yield "5 other readers in each modality × 100", reader // 5 == modality, None
    yield "one modality for each reader and case, 10 × 100", rng.integers(2, size=(10, 100, 1, 1)) == modality, None
    yield "one reader for each case, 5 × 100", case % 5 == reader, None
    yield "2 replicates, 5 × 50", crossed(5, 50, 2, 2), STRICT


def settings(rng):
    def of(design, masks, target, case_variances=CASE_VARIANCES):
        for (family, makers), mask, variance in product(FAMILIES.items(), masks, case_variances):
            goal = AT_LEAST if target and family == "shape 3" else target
            for make in makers:
                yield Setting(design, family, make(case_variance=variance, modality_case_variance=variance), mask, goal)

    for n_readers, target in ((10, STRICT), (5, STRICT), (4, None), (3, AT_LEAST), (2, None)):
        yield from of(f"{n_readers} × 50 to 500", [crossed(n_readers, k) for k in (50, 100, 500)], target)
    for n_cases in (20, 10, 5):
        yield from of(f"5 × {n_cases}", [crossed(5, n_cases)], None)
    for design, mask, target in other_designs(rng):
        yield from of(design, [mask], target, (0.1, 1.0))
    # An analysis also shows BRWM and WRWM for each modality apart. The case variance cancels out of both.
    yield from of("one modality, 5 × 50 and 500", [crossed(5, k, 1) for k in (50, 500)], STRICT, [0.4])
    yield from of("one modality, 2 replicates, 5 × 50", [crossed(5, 50, 1, 2)], STRICT, [0.4])


@partial(jax.jit, static_argnames="n_trials")
def run(key, job, n_trials):
    return over_trials(job.trial, key, n_trials, job.chunk, job.placement)


def textbook_upper(estimate, n_pairs):
    """Bland and Altman's interval for the upper limit, with all differences taken as independent."""
    variance = estimate.terms.sum(-1)
    error = np.sqrt(variance * (1 / n_pairs + MULTIPLIER**2 / (2 * (n_pairs - 1))))
    upper, reach = estimate.mean + MULTIPLIER * np.sqrt(variance), stats.t.isf(TAIL, n_pairs - 1) * error
    return upper - reach, upper + reach


def covered(bounds, value):
    """A trial that gives no interval counts as a miss."""
    return np.mean((bounds[0] <= value) & (value <= bounds[1]))


def measure(kind, estimate, truth, n_pairs):
    bounds = intervals(estimate, MULTIPLIER, TAIL)
    row = {name: covered(getattr(bounds, name), getattr(truth, name)) for name in ("lower", "upper", "variance")}
    row["width"] = np.nanmedian(bounds.upper[1] - bounds.upper[0]) / np.sqrt(truth.variance)
    # The test of agreement errs most when one limit is on the margin and the other is far inside it.
    margins = (truth.lower, np.inf), (-np.inf, truth.upper)
    row["agreement"] = np.mean([within_margin(bounds, margin) for margin in margins])
    row["agreement_both"] = np.mean(within_margin(bounds, (truth.lower, truth.upper)))
    row["inner"] = np.mean([bounds.lower[1] < truth.lower, bounds.upper[0] > truth.upper])
    if np.any(estimate.mean != 0):
        row["mean"] = covered(bounds.mean, truth.mean)
    if kind.endswith("bm"):
        row["difference"] = np.mean(difference_p_value(estimate) < 2 * TAIL)
    if kind == "wrbm":
        row["textbook"] = covered(textbook_upper(estimate, n_pairs), truth.upper)
    return row


def rows_of(setting, found):
    truth = jax.device_get(mj.true_limits(setting.model))
    low, high = setting.target or (np.nan, np.nan)
    labels = {"design": setting.design, "model": setting.family, "parameters": repr(setting.model)}
    labels |= {"cases": setting.mask.shape[1], "target_low": low, "target_high": high}
    for kind in KINDS:
        estimate = on_host(getattr(found, kind))
        if estimate.estimable.all():
            n_pairs = setting.mask[..., 0].all(2).sum()
            yield labels | {"kind": kind.upper()} | measure(kind, estimate, getattr(truth, kind), n_pairs)


def span(values, scale=100, digits=1):
    values = np.ravel(values)[~np.isnan(np.ravel(values))] * scale
    return f"{values.min():.{digits}f}–{values.max():.{digits}f}" if len(values) else ""


def misses(rows):
    ends = rows[["lower", "upper"]]
    return rows[(ends.min(axis=1) < rows.target_low) | (ends.max(axis=1) > rows.target_high)]


def verdict(rows):
    low, high = rows.target_low.iloc[0], rows.target_high.iloc[0]
    if np.isnan(low):
        return "none"
    target = f"{100 * low:.0f}–{100 * high:.0f}" if high < 1 else f"≥ {100 * low:.0f}"
    return target + (f": **{len(misses(rows))} of {len(rows)} missed**" if len(misses(rows)) else ": met")


def print_table(title, frame, columns, by=("design", "model")):
    print(f"\n{title}\n\n| {' | '.join([*by, *columns])} |\n{'|---' * (len(by) + len(columns))}|")
    for labels, rows in frame.groupby(list(by), sort=False):
        print(f"| {' | '.join([*labels, *(cell(rows) for cell in columns.values())])} |")


def by_kind(cell):
    return {kind.upper(): lambda rows, kind=kind: cell(rows[rows.kind == kind.upper()]) for kind in KINDS}


def percent(*names):
    return lambda rows: span(rows[list(names)])


def report(frame):
    limits = by_kind(percent("lower", "upper")) | {"target": verdict, "textbook WRBM": percent("textbook")}
    print_table("Coverage of each limit, %", frame, limits)
    widths = by_kind(lambda rows: span(rows.width, 1, 2))
    print_table("Median width of a limit's interval, in units of the true √V", frame, widths, ["design"])
    others = {
        "mean covered": percent("mean"),
        "V covered": percent("variance"),
        "inner bound missed": percent("inner"),
        "agreement, one limit": percent("agreement"),
        "agreement, both": percent("agreement_both"),
        "difference": percent("difference"),
    }
    print_table("Other rates, % (nominal 95, 95, 2.5, 2.5, 2.5 and 5)", frame, others)
    print(f"\n{len(misses(frame))} misses among the {frame.target_low.count()} rows with a target")
    for row in misses(frame).itertuples():
        print(f"MISS {row.kind} {row.lower:.2%} {row.upper:.2%}, {row.design}, {row.cases} cases, {row.parameters}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trials", type=int, default=4000, help="for each setting; crossed ones take three times as many"
    )
    parser.add_argument("--seed", type=int, default=7301)
    parser.add_argument("--csv", help="write one row for each setting and kind")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    rows, key = [], jax.random.key(options.seed)
    for number, setting in enumerate(tqdm(list(settings(np.random.default_rng(options.seed))), disable=None)):
        is_crossed = setting.mask.all() and setting.mask.shape[2:] == (2, 1)
        job = make_job(setting.model, mask=setting.mask)
        rows += rows_of(setting, run(jax.random.fold_in(key, number), job, options.trials * (3 if is_crossed else 1)))
    frame = pd.DataFrame(rows)
    if options.csv:
        frame.to_csv(options.csv, index=False)
    report(frame)


if __name__ == "__main__":
    main()
