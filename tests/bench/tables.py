"""Markdown, printed a row at a time so that a long run shows its progress."""

from bvc.protocol import UsageError


def table(*columns):
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def figure(value):
    """Three significant digits, and never an exponent."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def ms(seconds):
    return f"{figure(seconds * 1e3)} ms"


def kilobytes(count):
    return f"{figure(count / 1e3)} kB"


def megabytes(count):
    return f"{figure(count / 1e6)} MB"


def verdict(value, *, most=None, least=None, unit=""):
    """The cells for a result, its target if it has one, and whether that was met."""
    if most is None and least is None:
        return f"{figure(value)}{unit}", "", ""
    met, target = (value <= most, f"≤ {most:g}") if least is None else (value >= least, f"≥ {least:g}")
    return f"{figure(value)}{unit}", f"{target}{unit}", "met" if met else "**not met**"


def chosen(rows, options):
    """The values of those rows, given by name, that `--only` leaves."""
    if options.only not in (None, *rows):
        raise UsageError(f"there is no row {options.only!r}: choose one of {', '.join(rows)}")
    return [each for name, each in rows.items() if options.only in (None, name)]
