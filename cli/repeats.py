"""A warning for an option that is given twice, on every command. The last one still counts."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import typer
from typer.core import TyperGroup


class WarnsOfRepeats(TyperGroup):
    """The parser keeps only the last value, so the arguments are looked at before it runs."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            for repeated in _repeats(command, ctx, rest):
                typer.echo(f"warning: {repeated}, and only the last counts", err=True)
        return name, command, rest


def _repeats(command: Any, parent: Any, arguments: list[str]) -> Iterator[str]:
    """Values are never shown, since one may be a token."""
    # A resilient parser leaves the complaints about bad usage to the real one.
    settings = {**command.context_settings, "resilient_parsing": True}
    context = command.context_class(command, parent=parent, **settings)
    values, rest, order = command.make_parser(context).parse_args(args=list(arguments))
    for option, count in Counter(order).items():
        flag = max(option.opts, key=len)
        if count == 1 or getattr(option, "count", False):
            continue
        if getattr(option, "multiple", False):
            # Such an option sets a value for each name. A node checks its own --set, along with its flags.
            by_name = (option.metavar or "").startswith("NAME=") and flag != "--set"
            assignments = values[option.name] if by_name else ()
            names = Counter(each.partition("=")[0].strip() for each in assignments if "=" in each)
            yield from (f"{flag} sets {name!r} {_times(n)}" for name, n in names.items() if n > 1)
        elif not option.is_flag or option.secondary_opts:
            yield f"{flag} was given {_times(count)}"
    if rest and (inner := getattr(command, "commands", {}).get(rest[0])):
        yield from _repeats(inner, context, rest[1:])


def _times(count: int) -> str:
    return "twice" if count == 2 else f"{count} times"
