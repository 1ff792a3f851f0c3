"""What the command says on standard error."""

import re
import sys
from collections.abc import Mapping
from contextlib import suppress

from bayes_sae.cli._arguments import keywords

# Quoted text is the user's own, such as a label or a formula, and is passed over.
_KEYWORD = re.compile(r"""(?<!\w)'[^'\n]*'|(?<![\w-])([a-z_]+)=(?:"([^"]*)"|'([^']*)'|(\w+(?:\.\d+)?))?""")
_CALLS = {
    r"(?:model)?\.?fit\((method=[\"']\w+[\"'])\)": r"\1",
    r"(?:model)?\.?\beblup\(\)": "--method eblup",
    r"(?:model\.|\.)?\bfit\(\)": "--method nuts",
}


def say(text: str) -> None:
    """Print to standard error. A reader that has gone away is no reason to lose a fit."""
    with suppress(BrokenPipeError):
        print(text, file=sys.stderr, flush=True)


def with_flags(message: str, flags: Mapping[str, str] | None = None) -> str:
    """A message of the library, with `zero_variance="smooth"` reworded as `--zero-variance smooth`."""
    known = keywords() if flags is None else flags

    def reword(found: re.Match[str]) -> str:
        if found[1] not in known:
            return found[0]
        value = next((value for value in found.groups()[1:] if value is not None), None)
        if value is None:
            return known[found[1]]
        return f"{known[found[1]]} " + (value if re.fullmatch(r"\w[\w.-]*", value) else f'"{value}"')

    for call, flag in _CALLS.items():
        message = re.sub(call, flag, message)
    return _KEYWORD.sub(reword, message)
