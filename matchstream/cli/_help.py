"""A command's --help: its usage, an example, and its options under their topics."""

from typing import Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperOption

from matchstream._options.table import TOPICS

PRINTING = "What is printed"
_VARIABLES = "Each option has an environment variable: --log-format is MATCHSTREAM_LOG_FORMAT, and so on."


class Command(TyperCommand):
    """Its `epilog` holds its examples, one a line. Typer keeps the types of `ctx` and `formatter` private."""

    @property
    def arguments(self) -> list[TyperArgument]:
        return [each for each in self.params if isinstance(each, TyperArgument)]

    @property
    def options(self) -> list[TyperOption]:
        """Those that the help lists."""
        return [each for each in self.params if isinstance(each, TyperOption) and not each.hidden]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*map(_usage, self.arguments), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        examples = (self.epilog or "").splitlines()
        with formatter.section("Examples" if len(examples) > 1 else "Example"):
            for line in examples:
                formatter.write(f"  {line}\n")  # unwrapped, so that it can be copied
        sections: dict[str, list[tuple[str, str]]] = {
            "Arguments": [(_usage(each), each.help or "") for each in self.arguments],
            **{heading: [] for heading in ("Options", *TOPICS, PRINTING)},
        }
        for option in self.options:
            flags = ", ".join([*option.opts, *option.secondary_opts])
            row = (f"{flags} {option.metavar or ''}".rstrip(), option.help or "")
            sections[option.rich_help_panel or "Options"].append(row)
        sections[PRINTING].append((", ".join(ctx.help_option_names), "Print this help."))
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write_paragraph()
        formatter.write_text(_VARIABLES)


class LoadCommand(Command):
    """The parser gives a lone argument to URL, and would then say that FILE is missing."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        names_a_topic = any(word.startswith("kafka://") for word in args)
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            if error.param in self.arguments and not names_a_topic:
                ctx.fail(
                    "Missing argument 'URL': name the topic after the files, as kafka://HOST:PORT/TOPIC."
                )
            raise


def _usage(argument: TyperArgument) -> str:
    name = f"{argument.metavar}{'...' * (argument.nargs != 1)}"
    return name if argument.required else f"[{name}]"
