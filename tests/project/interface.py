"""Describe the public interface of whichever bayes_sae is imported.

released_interface.json is what this printed for release 0.1.0. Write it again only at a release:

    python tests/project/interface.py > tests/project/released_interface.json
"""

import argparse
import inspect
import json
from unittest.mock import patch

import bayes_sae as sae
from bayes_sae import cli

KINDS = {
    "POSITIONAL_ONLY": "position",
    "POSITIONAL_OR_KEYWORD": "either",
    "KEYWORD_ONLY": "keyword",
    "VAR_POSITIONAL": "rest",
    "VAR_KEYWORD": "rest",
}


def public_names(module=sae, prefix=""):
    """Each public object by its dotted name, with the public members of each class."""
    for name in module.__all__:
        found = getattr(module, name)
        if inspect.ismodule(found):
            yield from public_names(found, f"{prefix}{name}.")
            continue
        yield prefix + name, found
        if inspect.isclass(found) and not issubclass(found, Exception):
            members = [member for member in dir(found) if not member.startswith("_")]
            yield from ((f"{prefix}{name}.{member}", getattr(found, member)) for member in members)


def describe(found):
    """An exception's public ancestors, a callable's parameters as Python writes them, or nothing for a property."""
    if inspect.isclass(found) and issubclass(found, Exception):
        return [base.__name__ for base in found.__mro__[1:-2]]
    if not callable(found) or found in (sae.Fit, sae.Estimates):  # Users are given results, and do not construct them.
        return []
    return [
        f"{KINDS[p.kind.name]} {p.replace(annotation=p.empty)}" for p in inspect.signature(found).parameters.values()
    ]


def command_parser():
    with patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help:
        cli.main(["--help"])
    return print_help.call_args.args[0]


def flags(parser, command="bayes-sae"):
    """Each flag of each command, as `(command, flag, action)`."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from flags(inner, f"{command} {name}")
        else:
            yield from ((command, flag, action) for flag in action.option_strings or [action.dest])


def describe_flag(action):
    """The settings that decide what a flag accepts and means, where they are not argparse's defaults."""
    settings = {
        "takes_value": action.nargs != 0,
        "repeats": isinstance(action, argparse._AppendAction),
        "required": action.required,
        "type": action.type.__name__ if action.type in (int, float) else None,
        "choices": list(action.choices or []),
        "default": None if action.default == argparse.SUPPRESS else action.default,
    }
    return {name: value for name, value in settings.items() if value}


def current_names():
    return {name: describe(found) for name, found in [*public_names(), ("cli.main", cli.main)]}


def current_commands():
    commands = {}
    for command, flag, action in flags(command_parser()):
        commands.setdefault(command, {})[flag] = describe_flag(action)
    return commands


def as_json(sections):
    """One line an entry, so that a change is easy to read."""
    blocks = []
    for section, entries in sections.items():
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        blocks.append(f"{json.dumps(section)}: {{\n{lines}\n}}")
    return "{\n" + ",\n".join(blocks) + "\n}"


if __name__ == "__main__":
    print(as_json({"names": current_names(), **current_commands()}))
