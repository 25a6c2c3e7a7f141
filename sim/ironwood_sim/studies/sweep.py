"""Running a scenario at many settings and seeds. Each finished run is kept, so a sweep resumes."""

import contextlib
import hashlib
import importlib
import itertools
import json
import logging
import multiprocessing
import os
import re
import signal
import threading
import tomllib
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent import futures
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ironwood_iot.errors import InputError, IronwoodError
from ironwood_iot.support import extras
from ironwood_iot.support.text import quoted
from ironwood_sim.report import output, results
from ironwood_sim.report.figures import Summary
from ironwood_sim.run import simulation
from ironwood_sim.scenario import format as scenario
from ironwood_sim.scenario.schema import Table

Runs = Generator[tuple[str, Summary], None, None]

MAX_RUNS = 10_000
_CONNECT_SECONDS = 15
_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")


@dataclass(frozen=True)
class Point:
    settings: dict[str, str]  # as they were typed
    tables: list[Table]  # one for each seed
    warnings: tuple[str, ...] = ()  # of the scenario, before it runs


def parse_variations(arguments: Sequence[str]) -> dict[str, list[str]]:
    variations = {}
    for argument in arguments:
        key, _, listed = (part.strip() for part in argument.partition("="))
        values = [value.strip() for value in _OUTSIDE_BRACKETS.split(listed)]
        if not key or not all(values):
            raise InputError(f"{quoted(argument)} is not KEY=A,B,C; write it like loss=0,0.1,0.2")
        if key in variations:
            raise InputError(f"{quoted(key)} is varied twice; give all its values at once")
        variations[key] = values
    return variations


def _value(text: str) -> object:
    """As in TOML, except that text needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def plan(name: str, table: Table, variations: Mapping[str, list[str]], seeds: int) -> list[Point]:
    """Every combination of the values. A bad one is refused before anything runs."""
    points: list[Point] = []
    for combination in itertools.product(*variations.values()):
        if (len(points) + 1) * seeds > MAX_RUNS:
            raise InputError(f"a sweep may have {MAX_RUNS:,} runs; vary less, or use fewer seeds")
        settings = dict(zip(variations, combination, strict=True))
        varied = scenario.override(table, {key: _value(text) for key, text in settings.items()})
        resolved = scenario.resolve(name, varied)
        tables = [varied | {"seed": resolved.file.seed + step} for step in range(seeds)]
        points.append(Point(settings, tables, resolved.warnings))
    return points


def partial_warnings(points: Sequence[Point]) -> list[str]:
    """Those that only some points have, each with the first of them."""
    having: dict[str, list[Point]] = {}
    for point in points:
        for warning in point.warnings:
            having.setdefault(warning, []).append(point)
    return [
        f"with {' '.join(map('='.join, some[0].settings.items()))}, {warning}"
        for warning, some in having.items()
        if len(some) < len(points)
    ]


def run_one(name: str, table: Table) -> Summary:
    return results.summarise(simulation.simulate(scenario.resolve(name, table)))


def _identity(name: str, table: Table) -> str:
    """Changes with whatever could change the result, as the order of the groups can."""
    facts = [version("ironwood-iot"), scenario.profiles_text(), name, table]
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()[:24]


def _kept(path: Path) -> Summary | None:
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return summary if isinstance(summary, dict) and "verdict" in summary else None


def execute(
    name: str,
    points: Sequence[Point],
    folder: Path,
    scheduler: str | None,
    progress: Callable[[], object],
) -> tuple[list[list[Summary]], int]:
    """Each point's summaries, and how many runs were found already done."""
    identities = [[_identity(name, table) for table in point.tables] for point in points]
    tables = dict(
        zip(itertools.chain(*identities), (t for p in points for t in p.tables), strict=True)
    )
    done = {each: kept for each in tables if (kept := _kept(folder / f"{each}.json"))}
    resumed = len(done)
    for _ in done:
        progress()
    if waiting := {each: table for each, table in tables.items() if each not in done}:
        runs = _on_dask(name, waiting, scheduler) if scheduler else _on_processes(name, waiting)
        with contextlib.closing(runs):
            for identity, summary in runs:
                output.write_json(folder / f"{identity}.json", summary)
                done[identity] = summary
                progress()
    return [[done[each] for each in row] for row in identities], resumed


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)  # quietly: the parent reports the interruption
    threading.Thread(target=watch, daemon=True).start()


def _on_processes(name: str, tables: Mapping[str, Table]) -> Runs:
    workers, context = min(len(tables), os.cpu_count() or 1), multiprocessing.get_context("spawn")
    pool = futures.ProcessPoolExecutor(workers, context, initializer=_end_with_parent)
    try:
        running = {pool.submit(run_one, name, table): each for each, table in tables.items()}
        for future in futures.as_completed(running):
            yield running[future], future.result()
    except futures.BrokenExecutor:
        raise IronwoodError(
            "a worker died, perhaps short of memory; run the command again to resume"
        ) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_dask(name: str, tables: Mapping[str, Table], scheduler: str) -> Runs:
    extras.require("dask", "--scheduler")
    distributed: Any = importlib.import_module("distributed")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        raise IronwoodError(
            f"cannot reach a Dask scheduler at {quoted(scheduler)}; start one, or check the address"
        ) from None
    with client:
        running = {
            client.submit(run_one, name, table, pure=False): each for each, table in tables.items()
        }
        for future in distributed.as_completed(running):
            try:
                summary = future.result()
            except (distributed.KilledWorker, futures.CancelledError, ImportError) as error:
                raise IronwoodError(
                    f"the cluster failed a run ({type(error).__name__}); install this version of "
                    "ironwood-iot on every worker, and run the command again to resume"
                ) from None
            yield running[future], summary
