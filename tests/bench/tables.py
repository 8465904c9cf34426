"""Markdown, printed a row at a time so that a long run shows its progress."""


def table(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def figure(value):
    """Three significant digits, and never an exponent."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def ms(seconds):
    return f"{figure(seconds * 1e3)} ms"


def verdict(value, *, most=None, least=None, unit=""):
    """The cells for a result, its target, and whether it was met."""
    met, target = (value <= most, f"≤ {most:g}") if least is None else (value >= least, f"≥ {least:g}")
    return f"{figure(value)}{unit}", f"{target}{unit}", "met" if met else "**not met**"
