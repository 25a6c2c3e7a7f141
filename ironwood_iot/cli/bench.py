"""`ironwood bench`."""

import json
from typing import Annotated

import typer

from ironwood_iot.cli import terminal
from ironwood_iot.cli.terminal import JsonFlag, examples

commands = typer.Typer()


@commands.command(epilog=examples("ironwood bench", "IRONWOOD_KERNEL=numpy ironwood bench --json"))
def bench(
    as_json: JsonFlag = False,
    rounds: Annotated[
        int, typer.Option(min=1, max=1000, help="Each figure is a median of these.")
    ] = 25,
) -> None:
    """Time key agreement and handshakes on this machine, beside the alternatives."""
    from ironwood_iot.bench.suite import EDHOC, SECTIONS, measure

    with terminal.progress_bar("Timing", rounds) as step:
        results = measure(rounds, step)
    if as_json:
        print(json.dumps(results))
        return
    print(", ".join(f"{name} {value}" for name, value in results["machine"].items()))
    for section, (title, yardstick) in SECTIONS.items():
        print()
        rows = [
            (f"  {name}", f"{row['us']:9,.1f}", f"{row['ratio']:7.2f}" if row["ratio"] else "")
            for name, row in results[section].items()
        ]
        compared = "x " + yardstick[1].replace(",", " ").split()[0]
        terminal.print_table([f"{title:54}", f"{'us':>9}", compared], rows)
    if EDHOC[1] not in results[EDHOC[0]]:
        print("\nTo compare with EDHOC, install the extra: pip install 'ironwood-iot[bench]'")
