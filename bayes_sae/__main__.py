"""`python -m bayes_sae` is the command `bayes-sae`."""

import sys

from bayes_sae.cli import main

if __name__ == "__main__":
    sys.exit(main())
