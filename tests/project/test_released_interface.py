"""Every call and command that the release accepted still means the same."""

import json
from pathlib import Path

import pytest
from interface import current_commands, current_names

COMMANDS = json.loads(Path(__file__).with_name("released_interface.json").read_text(encoding="utf-8"))
NAMES = COMMANDS.pop("names")
NAMES["LogitNormal.eblup"] = ["either self"]  # In the release it refused every call.


def positional(parameters):
    return [parameter for parameter in parameters if parameter.startswith(("position ", "either "))]


def is_optional(parameter):
    return "=" in parameter or parameter.startswith("rest ")


def broken_parameters(released, now):
    """The released parameters that are gone, changed or out of order, and the new ones that an old call would lack."""
    now = [
        bare if (bare := parameter.partition("=")[0]) in released else parameter for parameter in now
    ]  # A new default.
    kept = [parameter for parameter in now if parameter in released]
    gone = [parameter for parameter in released if parameter not in now]
    reordered = kept if not gone and kept != released else []
    displaced = [old for old, new in zip(positional(released), positional(now), strict=False) if old != new]
    needed = [parameter for parameter in now if parameter not in released and not is_optional(parameter)]
    return gone + reordered + displaced + needed


def keeps_its_meaning(released, now):
    """A flag may gain choices, become repeatable or stop being required."""
    return (
        all(released.get(setting) == now.get(setting) for setting in ("takes_value", "type", "default"))
        and ("choices" not in now or ("choices" in released and set(released["choices"]) <= set(now["choices"])))
        and ("repeats" in now or "repeats" not in released)
        and ("required" in released or "required" not in now)
    )


def test_released_names_keep_their_parameters():
    now = current_names()
    assert not NAMES.keys() - now.keys()
    assert not {name: found for name in NAMES if (found := broken_parameters(NAMES[name], now[name]))}


@pytest.mark.parametrize("command", COMMANDS)
def test_released_flags_keep_their_meaning(command):
    released, now = COMMANDS[command], current_commands()[command]
    assert not released.keys() - now.keys()
    assert not [flag for flag in released if not keeps_its_meaning(released[flag], now[flag])]
    assert not [flag for flag in now.keys() - released.keys() if "required" in now[flag]]


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        (["either a", "either b=1", "either new=0", "keyword newer=0", "keyword c=2"], False),
        (["either a", "either new=0", "either b=1", "keyword c=2"], True),
        (["either a", "either b=1", "keyword c=2", "keyword new"], True),
        (["either a", "keyword b=1", "keyword c=2"], True),
        (["either a", "either b=1", "keyword c=3"], True),
    ],
)
def test_only_additions_that_leave_old_calls_alone_pass(now, breaks):
    assert bool(broken_parameters(["either a", "either b=1", "keyword c=2"], now)) == breaks
