"""Gives a command one flag, and one environment variable, for each declared keyword."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from matchstream._options.declarations import Declaration, declarations
from matchstream._options.table import topic_of

Command = TypeVar("Command", bound=Callable[..., None])


def with_flags(keywords: type, refused: type | None = None) -> Callable[[Command], Command]:
    """Show Typer the keywords in place of a command's `**options`. A flag left out arrives as None.

    The `refused` ones are parsed so that the command can say why. Its help leaves them out.
    """
    hidden = declarations(refused) if refused else {}

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [item for item in signature.parameters.values() if item.kind is not item.VAR_KEYWORD]
        flags = [option for option in declarations(keywords).values() if not option.row.keyword_only]
        parameters = [*own, *map(_parameter, flags)]
        parameters += [_parameter(option, hidden=True) for option in hidden.values()]
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {item.name: item.annotation for item in parameters}
        return command

    return decorate


def _parameter(option: Declaration, hidden: bool = False) -> inspect.Parameter:
    kind = option.types[0]
    flag = typer.Option(
        f"{option.flag}/--no-{option.flag[2:]}" if kind is bool else option.flag,
        envvar=option.variable,
        hidden=hidden,
        help=option.row.help,
        metavar=option.row.metavar or "|".join(option.row.choices) or None,
        rich_help_panel=topic_of(option),
        show_default=False,
    )
    annotation: Any = Annotated[kind | None, flag]
    return inspect.Parameter(
        option.keyword, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
