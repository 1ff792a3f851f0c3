"""Run studies at full size, and write their tables into docs/validation.md."""

import argparse
import sys
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from platform import python_version

from joblib import cpu_count, parallel_config

from validation import STUDIES
from validation._page import markdown, replace_block

PAGE = Path(__file__).parent.parent / "docs" / "validation.md"


def main():
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all by default: {', '.join(STUDIES)}")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; one a core by default")
    parser.add_argument("--page", type=Path, default=PAGE, help="the page whose marked blocks are rewritten")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.names) - set(STUDIES)):
        parser.error(f"there is no study {unknown[0]!r}; choose from {', '.join(STUDIES)}")

    def write(name, block):
        print(block, flush=True)
        page = replace_block(arguments.page.read_text(encoding="utf-8"), name, block)
        arguments.page.write_text(page, encoding="utf-8")

    start = time.perf_counter()
    for name in arguments.names or STUDIES:
        print(f"Running {name}", file=sys.stderr)
        with parallel_config(n_jobs=arguments.jobs):
            tables = import_module(f"validation.{name}").tables()
        write(name, "\n\n".join(f"**{title}**\n\n{markdown(table)}" for title, table in tables.items()))
    if not arguments.names:
        took = f"{(time.perf_counter() - start) / 60:.0f} minutes on {cpu_count()} cores"
        write("run", f"The last full run took {took}, with Python {python_version()} and PyMC {version('pymc')}.")


if __name__ == "__main__":
    main()
