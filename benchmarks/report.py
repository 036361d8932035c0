from statistics import median


def compare(what, unit, ours, peer):
    """Each list has a figure for each round; the rounds of the two took turns."""
    ratios = [mine / other for mine, other in zip(ours, peer, strict=True)]
    print(
        f"  {what}: {_figure(ours)} {unit}; peer {_figure(peer)}; "
        f"ratio {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
        flush=True,
    )


def _figure(values):
    middle = median(values)
    return f"{middle:,.0f}" if middle >= 100 else f"{middle:.2f}"
