import shlex

import pytest

from bayes_sae.cli import main


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        found = main(shlex.split(command))
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run
