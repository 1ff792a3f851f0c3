"""Run studies at full size, and write their tables into docs/validation.md."""

import argparse
import platform
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import psutil
from joblib import parallel_config

from validation import STUDIES
from validation._page import markdown, replace_block

PAGE = Path(__file__).parent.parent / "docs" / "validation.md"


def processor_time():
    """Seconds that this process and its workers have computed for."""
    this = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in [this, *this.children(recursive=True)])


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
        start = processor_time()
        with parallel_config(n_jobs=arguments.jobs):
            tables = import_module(f"validation.{name}").tables()
        note = (
            f"*`python -m validation {name}` took {processor_time() - start:.0f} s of processor time on "
            f"{platform.system()} {platform.machine()}, with Python {platform.python_version()} and PyMC "
            f"{version('pymc')}.*"
        )
        block = "\n\n".join([*(f"**{title}**\n\n{markdown(table)}" for title, table in tables.items()), note])
        print(block, flush=True)
        page = replace_block(arguments.page.read_text(encoding="utf-8"), name, block)
        arguments.page.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
