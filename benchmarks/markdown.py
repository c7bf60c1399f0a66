"""Prints a benchmark's results as the manual shows them."""


def table(rows, digits=2):
    """`rows` maps each row's label to a mapping from column names to numbers."""
    names = list(next(iter(rows.values())))
    print("\n| | " + " | ".join(names) + " |\n|---" + "|--:" * len(names) + "|")
    for label, row in rows.items():
        print(
            f"| {label} | " + " | ".join(f"{value:.{digits}f}" for value in row.values()) + " |", flush=True
        )
