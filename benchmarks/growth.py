"""How time and memory grow with ten times the data. Each size is fitted once, after a small fit that compiles."""

import numpy as np

from benchmarks import contenders, tables
from benchmarks._measure import in_a_process, peak, table, timed

# Each case: its table, the size that warms up, the smaller size that is timed, and the methods.
CASES = {
    "8,500 areas": ("direct", 600, 8_500, ["nuts", "exact", "eblup"]),
    "A million records": ("records", 20_000, 1_000_000, ["nuts", "exact"]),
    "8,500 areas on a map": ("mapped", 100, 8_500, ["exact"]),
    "300,000 records, clusters fixed": ("in_1500_clusters", 15_000, 300_000, ["nuts"]),
    "10,000 clusters": ("clusters_of_ten", 1_500, 10_000, ["nuts"]),
    "300 areas, ten years": ("panel", 100, 300, ["nuts"]),
}


def one_size(kind, small, size, name):
    make, contender = getattr(tables, kind), getattr(contenders, name)
    contender(**make(np.random.default_rng(0), small))
    data = make(np.random.default_rng(1), size)
    return {"s": timed(lambda: contender(**data))[1], "GB": peak()}


def tenfold():
    rows = {}
    for case, (kind, small, size, names) in CASES.items():
        for name in names:
            once, tenfold = (in_a_process(one_size, kind, small, count, name) for count in (size, 10 * size))
            rows[case, contenders.LABELS[name]] = once | {f"tenfold, {unit}": value for unit, value in tenfold.items()}
    return table(rows, "case", "tool")
