"""The clock and the Markdown tables of the simulation benchmarks."""

import time


def timed(run):
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def best_time(run, repeats=5, seconds=2.5):
    """The least of several times: other work on the machine can only add to one, and comes in spells."""
    times = []
    while len(times) < repeats or sum(times) < seconds:
        times.append(timed(run)[0])
    return min(times)


def figure(value):
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(cell if isinstance(cell, str) else figure(cell) for cell in row) + " |", flush=True)
