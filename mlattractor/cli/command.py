"""What every command does beyond typer's own: it refuses an option that is given twice, and groups its help."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperOption

from mlattractor.cli.arguments import DESIGN, MODEL, READING, SEARCH
from mlattractor.errors import InputError

_HEADINGS = ("Arguments", MODEL, SEARCH, DESIGN, READING, "Options")


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer would silently keep the last value."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                raise InputError(f"{option.opts[0]} takes one value, but is given {count} times. Keep one.")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Typer shows headings only with Rich, which is slow to load."""
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _HEADINGS}
        for one in self.get_params(ctx):
            if record := one.get_help_record(ctx):
                heading = (one.rich_help_panel or "Options") if isinstance(one, TyperOption) else "Arguments"
                sections[heading].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
