"""Groups of flags that several commands share, and the small syntaxes of their values."""

import functools
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter, signature
from itertools import takewhile
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from rfaded_jax.model.errors import InputError

Command = Callable[..., Any]
Flags = Mapping[str, tuple[Any, str | None, str]]
"""For each keyword: its type on the command line, its placeholder and its help.

A `bool` is a switch that is off unless given. A `bool | None` has a --no- form too.
"""

NO_VALUE = " "
"""The placeholder of a switch. Without one, the help shows <bool>, as if it took a value."""


class CheckedCommand(TyperCommand):
    """A command that refuses a second value for a flag that takes one. The parser would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the words of the command line, and check them."""
        rest = super().parse_args(ctx, list(args))
        options = [option for option in self.params if isinstance(option, TyperOption) and not option.is_flag]
        by_flag = {flag: option for option in options for flag in option.opts}
        words = takewhile("--".__ne__, args)
        given: dict[str | None, str] = {}
        for word in words:
            flag, equals, value = word.partition("=")
            if option := by_flag.get(flag):
                said = f"{flag} {value if equals else next(words, '')}"
                if not option.multiple and given.setdefault(option.name, said) != said:
                    raise InputError(f"Both {given[option.name]} and {said} are given. Give one of them.")
        return rest


def flag_group(
    argument: str, panels: Mapping[str, Flags], convert: Callable[[dict[str, Any]], Any]
) -> Callable[[Command], Command]:
    """A decorator that gives a typer command these flags in place of its parameter `argument`.

    The command receives there what `convert` makes of the flags that were given.
    """
    added = [
        _parameter(panel, name, *flag) for panel, flags in panels.items() for name, flag in flags.items()
    ]

    def decorate(command: Command) -> Command:
        own = [
            parameter for parameter in signature(command).parameters.values() if parameter.name != argument
        ]

        @functools.wraps(command)
        def run(**values: Any) -> Any:
            given = {p.name: value for p in added if (value := values.pop(p.name)) is not p.default}
            return command(**values, **{argument: convert({k: v for k, v in given.items() if v != []})})

        vars(run)["__signature__"] = signature(command).replace(parameters=[*own, *added])
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        return run

    return decorate


def _parameter(panel: str, name: str, kind: Any, placeholder: str | None, text: str) -> Parameter:
    word = name.replace("_", "-")
    flag = f"--{word}/--no-{word}" if kind == bool | None else f"--{word}"
    option = typer.Option(
        flag, metavar=placeholder or NO_VALUE, help=text, rich_help_panel=panel, show_default=False
    )
    default = False if kind is bool else None
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def named_values(flag: str, pairs: Iterable[str]) -> dict[str, float]:
    """Read NAME=VALUE pairs. A name may hold an equals sign itself, as mass[t=49] does."""
    values: dict[str, float] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.rpartition("="))
        try:
            if not name or "=" in name.partition("[")[0]:
                raise ValueError
            value = float(text)
        except ValueError:
            raise InputError(
                f"{flag} takes one NAME=VALUE, such as beta=1.8, not {pair!r}. Repeat it for more."
            ) from None
        if name in values and values[name] != value:
            raise InputError(f"{flag} gives {name} two values. Give one.")
        values[name] = value
    return values
