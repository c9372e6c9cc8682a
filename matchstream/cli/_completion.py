"""Completion scripts for shells. Each lists every command, flag and choice, so Tab starts no Python."""

import re
from collections.abc import Callable, Mapping, Sequence
from shlex import quote
from typing import NamedTuple, get_args

from typer.core import TyperOption

from consumers.errors import InputError
from matchstream._options.declarations import declarations
from matchstream._options.table import TOPICS
from matchstream.cli._help import Command
from matchstream.cli._logs import LogFormat


class _Flag(NamedTuple):
    name: str
    help: str
    takes_value: bool = False
    choices: Sequence[str] = ()  # without any, the shell offers files


class _Outline(NamedTuple):
    name: str
    help: str
    flags: list[_Flag]
    choices: Sequence[str]  # of its arguments, likewise


_HELP, _VERSION = _Flag("--help", "Print the help."), _Flag("--version", "Print the version.")


def script(shell: str, commands: Mapping[str, Command]) -> str:
    """What that shell must read to complete the commands."""
    if shell not in _WRITERS:
        raise InputError(f"SHELL must be one of {', '.join(_WRITERS)}, not {shell!r:.80}")
    choices = {"--log-format": get_args(LogFormat)} | {
        option.flag: option.row.choices
        for tables in TOPICS.values()
        for table in tables
        for option in declarations(table).values()
    }

    def flags(option: TyperOption) -> list[_Flag]:
        name = option.opts[0]
        return [
            _Flag(name, option.help or "", option.metavar is not None, choices.get(name, ())),
            *(_Flag(opposite, f"The opposite of {name}.") for opposite in option.secondary_opts),
        ]

    outlines = [
        _Outline(
            name,
            (command.help or "").partition("\n")[0],
            [*(flag for option in command.options for flag in flags(option)), _HELP],
            list(_WRITERS) if name == "completion" else (),
        )
        for name, command in commands.items()
    ]
    return "\n".join(_WRITERS[shell](outlines))


def _listed(words: Sequence[str]) -> str:
    return quote(" ".join(words))


def _bash(commands: list[_Outline]) -> list[str]:
    """Bash makes three words of --format=csv."""
    first = [*(command.name for command in commands), _HELP.name, _VERSION.name]
    cases = []
    for name, _, flags, choices in commands:
        cases += [f"{name}:{flag.name}:*) words={_listed(flag.choices)}" for flag in flags if flag.choices]
        cases.append(f"{name}:*:-*) words={_listed([flag.name for flag in flags])}")
        cases += [f"{name}:*) words={_listed(choices)}"] if choices else []
    return [
        "_matchstream() {",
        "  local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD-1]} words=",
        "  if [[ $word == = ]]; then word=",
        "  elif [[ $before == = ]]; then before=${COMP_WORDS[COMP_CWORD-2]}; fi",
        "  case ${COMP_WORDS[1]}:$before:$word in",
        *(f"    {case} ;;" for case in cases),
        "  esac",
        f"  if ((COMP_CWORD == 1)); then words={_listed(first)}; fi",
        '  COMPREPLY=($(compgen -W "$words" -- "$word"))',
        "}",
        "complete -o default -F _matchstream matchstream",
    ]


def _zsh(commands: list[_Outline]) -> list[str]:
    def action(choices: Sequence[str]) -> str:
        return f"({' '.join(choices)})" if choices else "_files"

    def spec(flag: _Flag) -> str:
        text = re.sub(r"([][:\\])", r"\\\1", flag.help)
        return quote(f"{flag.name}[{text}]" + f":value:{action(flag.choices)}" * flag.takes_value)

    first = [quote(f"{name}:{text}") for name, text, *_ in (*commands, _HELP, _VERSION)]
    return [
        "_matchstream() {",
        "  if ((CURRENT == 2)); then",
        f"    local -a first=({' '.join(first)})",
        "    _describe command first",
        "    return",
        "  fi",
        "  shift words",
        "  ((CURRENT--))",
        "  case $words[1] in",
        *(
            f"    {name}) _arguments {' '.join(map(spec, flags))} {quote(f'*:argument:{action(choices)}')} ;;"
            for name, _, flags, choices in commands
        ),
        "  esac",
        "}",
        "compdef _matchstream matchstream",
    ]


def _fish(commands: list[_Outline]) -> list[str]:
    def spec(flag: _Flag) -> str:
        value = f" -x -a {_listed(flag.choices)}" if flag.choices else " -r" * flag.takes_value
        return f"-l {flag.name[2:]}{value} -d {quote(flag.help)}"

    rules = [f"__fish_use_subcommand {spec(flag)}" for flag in (_HELP, _VERSION)]
    for name, text, flags, choices in commands:
        within = quote(f"__fish_seen_subcommand_from {name}")
        rules.append(f"__fish_use_subcommand -f -a {name} -d {quote(text)}")
        rules += [f"{within} {spec(flag)}" for flag in flags]
        rules += [f"{within} -f -a {_listed(choices)}"] if choices else []
    return [f"complete -c matchstream -n {rule}" for rule in rules]


_WRITERS: dict[str, Callable[[list[_Outline]], list[str]]] = {"bash": _bash, "zsh": _zsh, "fish": _fish}
