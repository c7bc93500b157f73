"""Markdown tables, with each target beside its figure."""


def print_table(title, method, header, rows):
    """`rows` may be a generator: each is printed as soon as it is measured."""
    print(f"\n### {title}\n\n{method}\n")
    for part in ([header, ["---"] * len(header)], rows):
        for row in part:
            print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def figure(value):
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"


def at_least(value, target):
    return figure(value) if target is None else _marked(value, f"≥ {target}", value >= target)


def at_most(value, target):
    return figure(value) if target is None else _marked(value, f"≤ {target}", value <= target)


def _marked(value, target, is_met):
    text = f"{figure(value)} ({target}: {'met' if is_met else 'missed'})"
    return text if is_met else f"**{text}**"


def _cell(value):
    return figure(value) if isinstance(value, float) else str(value)
