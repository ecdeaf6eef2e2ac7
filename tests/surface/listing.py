"""Lists Vartti's public surface as lines of text, and compares it with the stored list.

`python -m tests.surface.listing` appends what the stored list lacks. It never removes or changes a line.

A line is `name: promise; promise…`, where the promises may be absent. An item may have several lines, and must keep the
promises of all. `required` and `keyword only` are limits and not promises, so a later release may lift them.
"""

import argparse
import inspect
import os
import sys
from dataclasses import fields
from pathlib import Path
from unittest.mock import patch

import vartti
import vartti.plots
from vartti.cli.flags import parser
from vartti.config.load import Settings
from vartti.market.parameters import Parameters
from vartti.views import all_views

STORED = Path(__file__).with_name("surface.txt")
REQUIRED, KEYWORD_ONLY = "required", "keyword only"
_BETWEEN = "; "


def present():
    """Gives each item's name with its traits."""
    return dict([*_commands(), *_python(), *_views(), *_configuration()])


def read(text):
    lines = (line.partition(": ") for line in text.splitlines() if line and not line.startswith("#"))
    return [(name, traits.split(_BETWEEN) if traits else []) for name, _, traits in lines]


def broken(stored, now):
    """Says how the surface breaks what was stored: a line for each fault."""
    faults = []
    for name, traits in stored:
        if name not in now:
            faults.append(f"{name} is gone")
        elif lost := [trait for trait in traits if trait not in (*now[name], REQUIRED, KEYWORD_ONLY)]:
            faults.append(f"{name} had '{_BETWEEN.join(lost)}', and has '{_BETWEEN.join(now[name])}'")
        elif REQUIRED in now[name] and REQUIRED not in traits:
            faults.append(f"{name} has become required")
    names = {name for name, _ in stored}
    return faults + [
        f"{name} is new and required"
        for name, traits in now.items()
        if REQUIRED in traits and name not in names and name.rpartition(" ")[0] in names
    ]


def unlisted(stored, now):
    """Gives the lines that the stored list lacks."""
    return [
        f"{name}: {_BETWEEN.join(traits)}" if traits else name
        for name, traits in now.items()
        if (name, traits) not in stored
    ]


def _commands():
    with patch.dict(os.environ):
        os.environ.pop("VARTTI_LAKE", None)  # it is the default of --lake
        top = parser()
    yield from _arguments("command vartti", top)
    (commands,) = (action for action in top._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        yield from _arguments(f"command {name}", command)


def _arguments(owner, command):
    yield owner, []
    position = 0
    for action in command._actions:
        if isinstance(action, argparse._HelpAction | argparse._SubParsersAction):
            continue
        many = action.nargs in ("*", "+") or isinstance(action, argparse._AppendAction)
        traits = ["switch"] if action.nargs == 0 else ["takes a value", *(["repeats"] if many else [])]
        if action.required and action.nargs != "*":
            traits.append(REQUIRED)
        elif action.nargs != 0:
            traits.append(f"default {action.default!r}")
        position += not action.option_strings
        for name in action.option_strings or [f"#{position}"]:
            yield f"{owner} {name}", traits


def _python():
    for module in (vartti, vartti.plots):
        for name in module.__all__:
            yield from _object(f"python {module.__name__}.{name}", getattr(module, name))


def _object(name, thing):
    is_class = inspect.isclass(thing)
    bases = thing.__mro__[1:-1] if is_class else ()
    yield name, [f"is a {base.__name__}" for base in bases if issubclass(base, BaseException)]
    if inspect.isfunction(thing) or (is_class and not issubclass(thing, Exception)):
        yield from _parameters(name, thing)
    if is_class:
        own = (base for base in (*bases, thing) if base.__module__.startswith("vartti"))
        for member, value in (pair for base in own for pair in vars(base).items()):
            if not member.startswith("_"):
                yield from _object(f"{name}.{member}", value)


def _parameters(owner, function):
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for position, one in enumerate(parameters, start=1):
        if one.kind is one.VAR_POSITIONAL:
            yield f"{owner} *", [f"position {position}"]
        elif one.kind is one.VAR_KEYWORD:
            yield f"{owner} **", []
        else:
            place = KEYWORD_ONLY if one.kind is one.KEYWORD_ONLY else f"position {position}"
            name = f"#{position}" if one.kind is one.POSITIONAL_ONLY else one.name
            default = REQUIRED if one.default is one.empty else f"default {one.default!r}"
            yield f"{owner} {name}", [place, default]


def _views():
    for name, view in sorted(all_views().items()):
        yield f"view {name}", []
        for column in view.columns:
            yield f"view {name} {column.name}", [column.type.sql]


def _configuration():
    for name in (*(field.name for field in (*fields(Parameters), *fields(Settings))), "spark"):
        yield f"conf {name}", []


def append(path):
    stored, now = read(path.read_text("utf-8")), present()
    if faults := broken(stored, now):
        sys.exit("\n".join(["Nothing is appended, since the surface is broken:", *faults]))
    with path.open("a", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in unlisted(stored, now))


if __name__ == "__main__":
    append(STORED)
