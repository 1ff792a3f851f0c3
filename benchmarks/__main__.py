"""Measure the tables named, or all of them, and write them into docs/performance.md."""

import argparse

from benchmarks import growth, levels, peers, poverty, start_up, tasks
from benchmarks._measure import ROOT
from validation._page import replace_block

TABLES = {
    "samplers": peers.samplers,
    "closed-forms": peers.closed_forms,
    "levels": levels.contests,
    "poverty": poverty.contests,
    "growth": growth.tenfold,
    "tasks": tasks.timings,
    "start-up": start_up.timings,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(TABLES)}")
    names, page = parser.parse_args().names, ROOT / "docs" / "performance.md"
    if unknown := set(names) - set(TABLES):
        parser.error(f"no such table: {', '.join(unknown)}")
    for name in names or TABLES:
        block = TABLES[name]()
        print(f"\n{block}\n", flush=True)
        page.write_text(replace_block(page.read_text(encoding="utf-8"), name, block), encoding="utf-8")


if __name__ == "__main__":
    main()
