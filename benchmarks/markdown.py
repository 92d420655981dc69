"""What the benchmarks' pages share."""


def table(head, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [head, ["---"] * len(head), *rows])


def targets(rows):
    """Each row is a measure, its target, the result, and whether that holds."""
    marked = ([*row, "met" if holds else "**missed**"] for *row, holds in rows)
    return table(["Measure", "Target", "Result", ""], marked)
