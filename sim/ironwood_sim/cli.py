"""The `ironwood-sim` command."""

import contextlib
import json
import logging
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from ironwood_iot.cli import terminal
from ironwood_iot.cli.terminal import JsonFlag, examples
from ironwood_iot.errors import InputError
from ironwood_iot.support.text import nearest, printable, quoted
from ironwood_iot.support.times import parse_duration

app = terminal.application(
    "Simulate a fleet: the real gateway and nodes, on modelled chips and links.",
    "ironwood-sim run",
    "ironwood-sim show home > mine.toml",
    "ironwood-sim run mine.toml --out results",
    "ironwood-sim sweep mine.toml --vary loss=0,0.1,0.2",
    "ironwood-sim size mine.toml",
)

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a built-in scenario's name.")
]
Nodes = Annotated[int | None, typer.Option(metavar="N", help="Scale the fleet to this size.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, not local processes.")
]
_PROFILES = "profiles"


def _read(scenario_name: str, **options: object) -> tuple[str, dict[str, Any]]:
    from ironwood_sim.scenario import format as scenario

    name, table = scenario.read(scenario_name)
    return name, table | {key: value for key, value in options.items() if value is not None}


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"ironwood-sim: warning: {printable(warning)}", file=sys.stderr)


@app.command(
    epilog=examples(
        "ironwood-sim run --nodes 1000 --loss 0.2", "ironwood-sim run farm --out results --pcap"
    )
)
def run(
    scenario_name: ScenarioName = "demo",
    nodes: Nodes = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="One seed gives one trace.")] = None,
    loss: Annotated[
        float | None, typer.Option(metavar="P", help="The loss on every link, from 0 to 1.")
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Use loopback UDP, in real time.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the report, figures and settings here."),
    ] = None,
    pcap: Annotated[bool, typer.Option("--pcap", help="Also a capture, with its keys.")] = False,
    events: Annotated[bool, typer.Option("--events", help="Also each node's event log.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a scenario, and summarise it. Exits with 1 if it misses a target."""
    from ironwood_sim.report import output, results, summary_text, verdict
    from ironwood_sim.run import simulation
    from ironwood_sim.scenario import format as scenario

    chosen = scenario.resolve(*_read(scenario_name, nodes=nodes, seed=seed, loss=loss))
    if out is not None:
        output.check_settings_are_ours(out)
        output.prepare(out)
    elif pcap or events:
        flag = "--pcap" if pcap else "--events"
        raise InputError(f"{flag} needs somewhere to write; add --out DIR")
    _warn(chosen.warnings)
    began = time.perf_counter()
    with terminal.progress_bar("Making keys", chosen.nodes) as step:
        provisioned = simulation.provision(chosen, step)
    with (
        terminal.progress_bar("Simulating", simulation.planned_steps(chosen)) as step,
        output.capturing(out) if out and pcap else contextlib.nullcontext() as tap,
        output.logging_events(out) if out and events else contextlib.nullcontext() as log,
    ):
        outcome = simulation.simulate(
            chosen, provisioned, live=live, tap=tap, log=log, progress=step
        )
    summary, took = results.summarise(outcome), time.perf_counter() - began
    if out is not None:
        output.write_run(out, outcome, summary)
        if pcap:
            output.write_capture_keys(out, outcome)
    _warn(summary["warnings"][len(chosen.warnings) :])
    if as_json:
        print(json.dumps(summary))
    else:
        summary_text.print_summary(summary, took)
        if out is not None:
            print(f"The report is {quoted(out / 'report.html')}, beside the settings to deploy.")
    if verdict.missed(summary):
        raise typer.Exit(1)


@app.command(
    epilog=examples(
        "ironwood-sim size mine.toml", "ironwood-sim size office --max-nodes 500 --json"
    )
)
def size(
    scenario_name: ScenarioName,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Runs at each size.")] = 3,
    max_nodes: Annotated[
        int, typer.Option(metavar="N", min=1, help="The largest fleet to try.")
    ] = 10_000,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default SCENARIO-size. Resumed from.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the most nodes that meet the scenario's targets with every seed."""
    from ironwood_sim.report import output
    from ironwood_sim.scenario import format as scenario
    from ironwood_sim.studies import size as study
    from ironwood_sim.studies.size_text import print_sizing

    name, table = _read(scenario_name)
    chosen = scenario.resolve(name, table)
    _warn(chosen.warnings)
    study.require_targets(chosen)
    out = out or Path(f"{name}-size")
    output.check_settings_are_ours(out)
    output.prepare(out / "runs")
    from ironwood_sim.report import plots

    def tell(trial: study.Trial) -> None:
        tried = terminal.plural(trial.nodes, "node")
        print(f"{tried}: {trial.seeds_met} of {seeds} seeds met the targets", file=sys.stderr)

    found = study.size(
        name,
        table,
        seeds=seeds,
        most=max_nodes,
        folder=out / "runs",
        scheduler=scheduler,
        on_trial=tell,
    ).to_json()
    _warn(warning for warning in found["warnings"] if warning not in chosen.warnings)
    output.write_json(out / "size.json", found)
    output.write(out / "size.svg", plots.size_plot(found["nodes"], found["curve"]))
    if found["nodes"]:
        output.write_settings(out, scenario.resolve(name, table | {"nodes": found["nodes"]}))
    if as_json:
        print(json.dumps(found))
    else:
        print_sizing(found)
        print(f"The plot is {quoted(out / 'size.svg')}.")
    if not found["nodes"]:
        raise typer.Exit(1)


@app.command(
    epilog=examples(
        "ironwood-sim sweep demo --vary loss=0,0.1,0.2",
        "ironwood-sim sweep home --vary groups.locks.suite=keyed,hybrid --vary gateway.mhz=50,1000",
    )
)
def sweep(
    scenario_name: ScenarioName,
    vary: Annotated[list[str], typer.Option(metavar="KEY=A,B,C", help="Any key, with dots.")],
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Runs at each point.")] = 5,
    nodes: Nodes = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default SCENARIO-sweep. Resumed from.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Vary keys over several seeds, for means with 95% confidence intervals."""
    from ironwood_sim.report import output
    from ironwood_sim.studies.sweep import execute, parse_variations, partial_warnings, plan
    from ironwood_sim.studies.sweep_table import SweepTable

    name, scenario_table = _read(scenario_name, nodes=nodes)
    points = plan(name, scenario_table, parse_variations(vary), seeds)
    _warn(partial_warnings(points))
    out = out or Path(f"{name}-sweep")
    output.prepare(out / "runs")
    with terminal.progress_bar("Sweeping", len(points) * seeds) as step:
        summaries, resumed = execute(name, points, out / "runs", scheduler, step)
    every_run = [summary["warnings"] for row in summaries for summary in row]
    _warn(warning for warning in every_run[0] if all(warning in own for own in every_run))
    table = SweepTable(points, summaries)
    table.write(out)
    if as_json:
        print(json.dumps({"resumed": resumed, "points": table.to_json()}))
        return
    terminal.print_table(table.header, table.rows())
    reused = f" {terminal.plural(resumed, 'run')} came from an earlier sweep." if resumed else ""
    print(f"\nMeans of {terminal.plural(seeds, 'seed')}, with 95% confidence intervals.{reused}")
    print(f"The plot is {quoted(out / 'sweep.svg')}.")


@app.command(
    epilog=examples("ironwood-sim load coap://127.0.0.1 lab/devices --rate 500 --duration 30s")
)
def load(
    uri: Annotated[str, typer.Argument(metavar="URI", help="Your gateway, as coap://HOST:PORT.")],
    keys: Annotated[
        list[Path], typer.Argument(metavar="KEYS...", help="Device key files, or their directory.")
    ],
    rate: Annotated[float, typer.Option(metavar="N", help="Readings a second, in all.")],
    duration: Annotated[str, typer.Option(metavar="TIME", help="For how long, such as 30s.")],
    as_json: JsonFlag = False,
) -> None:
    """Load a running gateway, and measure it. Exits with 1 if a join or reading fails.

    It takes over the sessions of real devices that have these keys, and its readings reach the
    gateway's consumers. Use keys that were issued for the test.
    """
    from ironwood_sim.studies import load as study
    from ironwood_sim.studies.load_keys import read_keys
    from ironwood_sim.studies.load_text import print_load

    plan = study.Plan(uri, rate, parse_duration(duration))
    terminal.log_to_stderr(logging.ERROR)  # or every node would warn of the same outage
    summary = study.drive(plan, read_keys(keys), lambda s: print(printable(s), file=sys.stderr))
    if as_json:
        print(json.dumps(summary))
    else:
        print_load(summary)
    if summary["interrupted"]:
        raise typer.Abort
    if not study.is_clean(summary):
        raise typer.Exit(1)


@app.command("list", epilog=examples("ironwood-sim list"))
def list_scenarios() -> None:
    """List the built-in scenarios."""
    from ironwood_sim.scenario import format as scenario

    rows = [
        (name, scenario.parse_built_in(name)["description"]) for name in scenario.built_in_texts()
    ]
    terminal.print_table(["SCENARIO", "WHAT IT IS"], rows)
    print(f"\nCopy one with 'ironwood-sim show NAME'. 'show {_PROFILES}' has the chips and links.")


@app.command(
    epilog=examples("ironwood-sim show farm > mine.toml", f"ironwood-sim show {_PROFILES}")
)
def show(name: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """Print a built-in scenario, or the built-in chips and links with their sources."""
    from ironwood_sim.scenario import format as scenario

    texts = scenario.built_in_texts() | {_PROFILES: scenario.profiles_text()}
    if name not in texts:
        raise InputError(f"there is no built-in scenario {quoted(name)}; {nearest(name, texts)}")
    print(texts[name], end="")


@app.command(epilog=examples("ironwood-sim paper"))
def paper(as_json: JsonFlag = False) -> None:
    """Predict the paper's Tables 1 and 2, each row from a fit to the other nine."""
    from ironwood_sim.studies.paper import reproduce
    from ironwood_sim.studies.paper_text import print_reproduction

    if as_json:
        print(json.dumps(reproduce()))
    else:
        print_reproduction(reproduce())


def main() -> None:
    terminal.run(app, "ironwood-sim")
