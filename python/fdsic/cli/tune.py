"""fdsic tune"""

from __future__ import annotations

import argparse
from typing import Any

from ..cancel.engine import ENGINES
from . import options

_GRC = {
    "order": "Order",
    "taps": "Taps",
    "delay": "Delay",
    "conjugate": "Conjugate branch",
    "even_orders": "Even orders",
    "half_sample": "Half-sample branch",
}


def register(commands: Any) -> None:
    parser = options.command(commands, "tune", run, "choose delay, order, taps and branches")
    options.add_pair(parser)
    parser.add_argument("--engine", choices=ENGINES, default="block", help="default block")
    options.add_json(parser)


def _flags(keywords: dict[str, Any]) -> str:
    flags = [f"--{key} {keywords[key]}" for key in ("order", "taps", "delay")]
    flags += ["--no-conjugate"] * (not keywords["conjugate"])
    flags += [
        f"--{key.replace('_', '-')}" for key in ("even_orders", "half_sample") if keywords[key]
    ]
    return " ".join(flags)


def run(arguments: argparse.Namespace) -> None:
    from ..analysis import survey, tables, tune

    tx, rx = options.open_pair(arguments)
    lag, warnings = options.find_lag(tx, rx)
    frontier, choice = tune.tune(*survey.excerpt(tx, rx, lag, tune.SAMPLES), arguments.engine)
    rows = [
        {
            "weights": trial.layout.weights,
            "cancellation_db": round(trial.cancellation_db, 2),
            **{key: trial.keywords(lag)[key] for key in _GRC},
        }
        for trial in frontier
    ]
    chosen = rows[frontier.index(choice)]
    if arguments.json:
        options.print_json({"chosen": chosen, "lag": lag, "frontier": rows, "warnings": warnings})
        return
    print(f"Each model learned on {1 - tune.HELD_OUT:.0%} of the samples; the rest scored it.\n")
    print(tables.as_text(rows))
    print(f"\nThe cheapest within {tune.TOLERANCE_DB} dB of the best, for SI Canceller in GRC:")
    for key, label in _GRC.items():
        value = chosen[key]
        print(f"  {label:20}{('No', 'Yes')[value] if isinstance(value, bool) else value}")
    print('On a live radio leave Delay at "auto": the lag changes from run to run.')
    print(f"For fdsic cancel: {_flags(chosen)} --engine {arguments.engine}")
