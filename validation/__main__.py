"""Run studies at full size, and write their tables into docs/validation.md."""

import argparse
import platform
import sys
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from joblib import effective_n_jobs, parallel_config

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
    for name in arguments.names or STUDIES:
        print(f"Running {name}", file=sys.stderr)
        start = time.perf_counter()
        with parallel_config(n_jobs=arguments.jobs):
            tables = import_module(f"validation.{name}").tables()
        note = (
            f"*`python -m validation {name} --jobs {effective_n_jobs(arguments.jobs)}` took "
            f"{time.perf_counter() - start:.0f} s on {platform.system()} {platform.machine()}, with Python "
            f"{platform.python_version()} and PyMC {version('pymc')}.*"
        )
        block = "\n\n".join([*(f"**{title}**\n\n{markdown(table)}" for title, table in tables.items()), note])
        print(block, flush=True)
        page = replace_block(arguments.page.read_text(encoding="utf-8"), name, block)
        arguments.page.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
