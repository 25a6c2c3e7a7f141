"""The files that --out receives."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from ironwood_iot.support import extras, files, spreadsheet
from ironwood_sim import capture, results
from ironwood_sim.results import Summary
from ironwood_sim.simulation import Run


def prepare(directory: Path) -> None:
    """Fail now, and not after a long run."""
    extras.require("sim", "drawing plots")
    with files.writing(directory):
        directory.mkdir(parents=True, exist_ok=True)


def write(path: Path, data: bytes) -> None:
    files.write(path, data, overwrite=True, mode=files.PUBLIC)


def write_json(path: Path, value: object) -> None:
    write(path, json.dumps(value, indent=2).encode() + b"\n")


def write_run(directory: Path, run: Run, summary: Summary) -> None:
    from ironwood_sim import report

    write_json(directory / "summary.json", summary)
    rows = [results.node_row(member, run.seconds) for member in run.members]
    write(
        directory / "nodes.csv", spreadsheet.to_csv(list(rows[0]), (row.values() for row in rows))
    )
    write(directory / "report.html", report.render(run, summary).encode(errors="replace"))


@contextlib.contextmanager
def capturing(directory: Path) -> Iterator[capture.Capture]:
    with (directory / "capture.pcap").open("wb") as file:
        yield capture.Capture(file)


def write_capture_keys(directory: Path, run: Run) -> None:
    folder, world = directory / "wireshark", run.world
    prepare(folder)
    contexts, port = world.invariants.node_contexts.values(), world.network.gateway_address.port
    for name, text in capture.wireshark_settings(contexts, port).items():
        write(folder / name, text.encode())
