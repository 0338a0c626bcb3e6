"""The public names of epigrid, with their parameters, as plain data."""

import inspect

import pydantic
import typer

import epigrid as eg
from epigrid.cli import app


def parameters_of(function):
    """Per parameter: its name, its kind, and its default if it has one."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def members_of(kind):
    found = {}
    for owner in kind.__mro__:
        for name, member in vars(owner).items() if owner.__module__.startswith("epigrid") else ():
            if not name.startswith(("_", "model_")) or (name == "__init__" and inspect.isfunction(member)):
                called = inspect.isfunction(member) or isinstance(member, classmethod)
                found.setdefault(name, parameters_of(getattr(kind, name)) if called else None)
    keys = kind.model_fields if issubclass(kind, pydantic.BaseModel) else getattr(kind, "__dataclass_fields__", {})
    return found | dict.fromkeys(keys)


def described():
    """By dotted name: the parameters of what can be called, and None for all else. Commands list their flags."""
    found = {}
    for name in sorted(eg.__all__):
        item = getattr(eg, name)
        if inspect.isclass(item):
            found |= {name: None} | {f"{name}.{member}": shape for member, shape in sorted(members_of(item).items())}
        else:
            found[name] = parameters_of(item)
    group = typer.main.get_command(app)
    for verb in group.list_commands(None):
        for flag in (flag for each in group.get_command(None, verb).params for flag in each.opts):
            found[f"epigrid {verb} {flag}"] = None
    return found
