"""The `ironwood-sim` command."""

import json
import time
from typing import Annotated

import typer

from ironwood_iot.cli import terminal
from ironwood_iot.cli.terminal import JsonFlag, examples
from ironwood_iot.support.text import printable

app = terminal.application(
    "Simulate a fleet: the real gateway and nodes, on modelled chips and links.",
    "ironwood-sim run",
)

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a built-in scenario's name.")
]
Nodes = Annotated[int | None, typer.Option(metavar="N", help="Scale the fleet to this size.")]


@app.callback()
def _options() -> None:
    pass


def _given(**options: object) -> dict[str, object]:
    return {name: value for name, value in options.items() if value is not None}


@app.command(epilog=examples("ironwood-sim run", "ironwood-sim run --nodes 1000 --loss 0.2"))
def run(
    scenario_name: ScenarioArgument = "demo",
    nodes: Nodes = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="One seed gives one trace.")] = None,
    loss: Annotated[
        float | None, typer.Option(metavar="P", help="The loss on every link, from 0 to 1.")
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Use loopback UDP, in real time.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a scenario, and summarise it."""
    from ironwood_sim import results, scenario, simulation, summary_text

    name, table = scenario.read(scenario_name)
    chosen = scenario.resolve(
        name, scenario.override(table, _given(nodes=nodes, seed=seed, loss=loss))
    )
    began = time.perf_counter()
    with terminal.progress_bar("Making keys", chosen.nodes) as show:
        provisioned = simulation.provision(chosen, show)
    with terminal.progress_bar("Simulating", simulation.planned_steps(chosen)) as show:
        outcome = simulation.simulate(chosen, provisioned, live=live, progress=show)
    summary = results.summarise(outcome)
    if as_json:
        print(json.dumps(summary))
        return
    took = time.perf_counter() - began
    print(f"{printable(name)}, seed {summary['seed']}, run in {took:.1f} s. All invariants held.\n")
    for label, text in summary_text.headlines(summary):
        print(f"{label:16} {text}")
    print()
    terminal.print_table(summary_text.GROUP_HEADER, summary_text.group_rows(summary))
    print(f"\ntrace_sha256 {summary['trace_sha256']}")


def main() -> None:
    terminal.run(app, "ironwood-sim")
