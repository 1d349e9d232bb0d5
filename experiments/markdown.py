"""Tables as Markdown, printed a row at a time."""

from collections.abc import Iterable


def print_table(title: str, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    print(
        f"\n### {title}\n\n| {' | '.join(map(str, header))} |\n|{'---|' * len(header)}", flush=True
    )
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
