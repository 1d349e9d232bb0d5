"""How long a million rows take to read, in each layout and format."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxrank
from experiments.bench.common import isolated, timed
from experiments.markdown import print_table

ROWS = 1_000_000
CSV = ("long", "pairs", "ranks", "orderings", "goals", "best-worst", "best-worst, long")
OF_PAIRS = {
    "JSON": lambda table, path: table.to_json(path, orient="records"),
    "JSON Lines": lambda table, path: table.to_json(path, orient="records", lines=True),
    "Parquet": lambda table, path: table.to_parquet(path),
}
DATED = {"days": "%d/%m/%Y", "seconds": "%Y-%m-%d %H:%M:%S"}  # goals, with a column of times
BALLOTS = ("BLT", "ABIF", "cat")


def _table(layout: str, orders: np.ndarray, names: np.ndarray) -> pd.DataFrame:
    rows = len(orders)
    tables = {
        "ranks": lambda: pd.DataFrame(orders + 1, columns=names),
        "orderings": lambda: pd.DataFrame(names[orders], columns=[f"rank{n}" for n in range(1, 6)]),
        "long": lambda: pd.DataFrame(
            {
                "ranker": np.arange(rows) // 5,
                "item": np.resize(names, rows),
                "rank": orders.ravel()[:rows] + 1,
            }
        ),
        "pairs": lambda: pd.DataFrame(
            {
                "ranker": np.arange(rows) // 100,
                "winner": names[orders[:, 0]],
                "loser": names[orders[:, 1]],
            }
        ),
    }
    tables["goals"] = lambda: pd.DataFrame(
        np.hstack([names[orders[:, :2]], orders[:, 2:4]]), columns=["home", "away", "FTHG", "FTAG"]
    )
    tables["best-worst"] = lambda: pd.DataFrame(
        names[orders[:, [1, 0, 2, 0, 2]]], columns=["item1", "item2", "item3", "best", "worst"]
    )
    tables["best-worst, long"] = lambda: pd.DataFrame(
        {
            "id": np.arange(rows) // 50,
            "block": np.arange(rows) // 5 % 10,
            "item": np.resize(names, rows),
            "value": np.array([1, 0, 0, 0, -1])[orders.ravel()[:rows]],
        }
    )
    return tables[layout]()


def _ballots(layout: str, orders: np.ndarray, names: np.ndarray) -> str:
    def lines(line: str, labels: np.ndarray, mark: str) -> str:
        return "".join(line.format(mark.join(row)) for row in labels[orders].tolist())

    numbers = np.arange(1, len(names) + 1).astype(str)
    if layout == "ABIF":
        return lines("1:{}\n", names, ">")
    if layout == "BLT":
        quoted = " ".join(f'"{name}"' for name in names)
        return f"{len(names)} 1\n" + lines("1 {} 0\n", numbers, " ") + f"0\n{quoted}"
    head = f"# DATA TYPE: cat\n# NUMBER CATEGORIES: {orders.shape[1]}\n"
    head += "".join(f"# ALTERNATIVE NAME {n}: {name}\n" for n, name in enumerate(names, 1))
    return head + lines("1: {}\n", numbers, ",")


def reading(layout: str, rows: int, items: int = 5, places: int = 5) -> dict:
    names = np.array([chr(ord("A") + item) for item in range(items)])
    orders = np.random.default_rng(0).random((rows, items)).argsort(1)[:, :places]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        if layout in BALLOTS:
            path.write_text(_ballots(layout, orders, names))
        elif layout in OF_PAIRS:
            OF_PAIRS[layout](_table("pairs", orders, names), path)
        elif layout in DATED:
            seconds = np.sort(np.random.default_rng(0).integers(10**9, 1.3 * 10**9, rows))
            when = pd.to_datetime(seconds, unit="s").strftime(DATED[layout])
            _table("goals", orders, names).assign(when=when).to_csv(path, index=False)
        else:
            _table(layout, orders, names).to_csv(path, index=False)
        options = {
            "independent": layout == "pairs" or layout in OF_PAIRS,
            "unranked": "below" if places < items else None,
            "time": "when" if layout in DATED else None,
        }
        return {"seconds": timed(lambda: jaxrank.read_rankings(path, **options))[1]}


def report() -> None:
    # Equal lines are parsed once, so ballots are also timed where half of them are distinct.
    cases = [(layout, 5, 5) for layout in (*CSV, *DATED, *OF_PAIRS, *BALLOTS)]
    cases += [(layout, 12, 6) for layout in BALLOTS]
    print_table(
        f"Seconds to read {ROWS:,} rows",
        ["layout", "items", "seconds"],
        (
            [layout, items, f"{isolated(reading, layout, ROWS, items, places)['seconds']:.1f}"]
            for layout, items, places in cases
        ),
    )
