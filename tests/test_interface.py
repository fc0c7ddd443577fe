"""The public interface is documented, and changes only on purpose.

interface.txt holds the signature of every name in docs/api.md and every option of the command
line. After adding to the interface, rewrite it with `python -m tests.test_interface`. A line that
changes or goes breaks someone's code.
"""

import argparse
import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path

from particlerisk.app.arguments import make_parser

PINNED = Path(__file__).with_name("interface.txt")


def public_names():
    """The full names in the first column of the tables in docs/api.md."""
    text = Path(__file__).parents[1].joinpath("docs/api.md").read_text(encoding="utf-8")
    cells = " ".join(re.findall(r"(?m)^\|([^|]*)\|", text))
    return [f"particlerisk.{name}" for name in re.findall(r"`(?:pr\.)?([\w.]+)`", cells)]


def _call(function):
    """A signature without its annotations, which say nothing about how it is called."""
    parameters = inspect.signature(function).parameters.values()
    plain = inspect.Signature(
        [p.replace(annotation=p.empty) for p in parameters if p.name[0] != "_"]
    )
    return re.sub(r" at 0x\w+", "", str(plain))


def _lines(name):
    thing = pkgutil.resolve_name(name)
    if not isinstance(thing, type):
        yield name + _call(thing)
    elif issubclass(thing, Exception):
        yield f"{name} is a {thing.__base__.__name__}"
    else:
        yield name + (_call(thing) if hasattr(thing, "__dataclass_fields__") else "")
        for key, member in sorted(vars(thing).items()):
            # An override adds nothing to the interface.
            if key.startswith("_") or any(hasattr(base, key) for base in thing.__bases__):
                continue
            if inspect.isfunction(member):
                yield f"{name}.{key}{_call(member)}"
            elif isinstance(member, property | cached_property):
                yield f"{name}.{key}"


def _command_lines():
    [commands] = [a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    for command, parser in commands.choices.items():
        for action in parser._actions:
            yield f"particlerisk {command} {' '.join(action.option_strings) or action.dest.upper()}"


def interface():
    return [*(line for name in sorted(public_names()) for line in _lines(name)), *_command_lines()]


def test_the_interface_is_as_pinned():
    pinned, present = set(PINNED.read_text(encoding="utf-8").splitlines()), set(interface())
    assert sorted(pinned - present) == [], "these have changed or gone"
    assert sorted(present - pinned) == [], "these are new: run `python -m tests.test_interface`"


def test_every_public_name_has_a_docstring():
    def documented(thing):
        # A dataclass with no docstring is given its signature as one.
        return thing.__doc__ and not thing.__doc__.startswith(f"{thing.__name__}(")

    assert [name for name in public_names() if not documented(pkgutil.resolve_name(name))] == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n", encoding="utf-8")
