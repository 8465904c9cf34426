"""Numbers and names, short enough to read."""

from collections.abc import Sequence


def number(value: float, digits: int = 5) -> str:
    # The last digits of a double would show its binary rounding.
    text = f"{value:.{digits}g}" if digits < 16 else repr(value).removesuffix(".0")
    mantissa, _, exponent = text.partition("e")
    return (f"{mantissa}e{int(exponent)}" if exponent else mantissa).replace("-", "−")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def listed(names: Sequence[str], most: int = 6) -> str:
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")
