"""The settings that all studies share."""

import sys

import bayes_sae as sae

SEED = 1


def run(design, estimators, replicates, **options):
    """The harness, with the one seed that every study uses."""
    progress = sys.stderr.isatty()
    return sae.studies.run(design, estimators, replicates=replicates, random_seed=SEED, progressbar=progress, **options)


def nuts(model, random_seed):
    """The default fit. Replicates run side by side, so each keeps to one core."""
    return model.fit(random_seed=random_seed, progressbar=False, cores=1)


def exact(model):
    """The same posterior by quadrature."""
    return model.fit(method="exact")
