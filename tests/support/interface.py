"""The public interface as plain data: signatures, result fields and command flags."""

import argparse
import dataclasses
import enum
import importlib
import inspect

import dsgpu
from dsgpu import cli, results


def _parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in found
        if not p.name.startswith("_")
    ]


def _public_objects():
    for name in dsgpu.__all__:
        yield name, getattr(dsgpu, name)
    for module in (name for name in dir(dsgpu) if inspect.ismodule(getattr(dsgpu, name))):
        members = importlib.import_module(f"dsgpu.{module}")
        yield from ((f"{module}.{name}", getattr(members, name)) for name in members.__all__)


def _flags():
    (commands,) = (action for action in cli._parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {"choices": list(action.choices or []), "required": action.required}
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def describe():
    calls = {}
    for name, value in _public_objects():
        if inspect.isclass(value) and issubclass(value, Exception):
            calls[name] = [[base.__name__, "BASE", "required"] for base in value.__bases__]
            continue
        if inspect.isclass(value) and issubclass(value, enum.Enum):
            calls |= {f"{name}.{member.name}={member.value}": [] for member in value}
            continue
        calls[name] = _parameters(value)
        for member, held in inspect.getmembers(value) if inspect.isclass(value) else ():
            if not member.startswith("_") or (member == "__call__" and inspect.isfunction(held)):
                calls[f"{name}.{member}"] = _parameters(held) if callable(held) else []
    kinds = {name: kind for name, kind in vars(results).items() if dataclasses.is_dataclass(kind)}
    fields = {name: [field.name for field in dataclasses.fields(kind)] for name, kind in kinds.items()}
    return {"calls": calls, "fields": fields, "flags": _flags()}
