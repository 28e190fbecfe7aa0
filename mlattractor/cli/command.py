"""What every command does beyond typer's own: it refuses an option that is given twice."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperOption

from mlattractor.errors import InputError


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer would silently keep the last value."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                raise InputError(f"{option.opts[0]} takes one value, but is given {count} times. Keep one.")
        return super().parse_args(ctx, args)
