"""Running our commands, and other people's, as real processes."""

import contextlib
import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PATIENCE = 60  # only ends a test that has hung; nothing is timed


def missing(what):
    """Skip for want of a system tool, except in CI, where nothing may be skipped."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"needs {what}")


def need(tool):
    return shutil.which(tool) or shutil.which(tool, path="/usr/sbin") or missing(tool)


def need_ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
            probe.bind(("::1", 0))
    except OSError:
        missing("IPv6 on loopback")


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run(*command, status=0, env=None, **options):
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=options.pop("text", True),
        env=os.environ | (env or {}),
        timeout=2 * PATIENCE,
        check=False,
        **({} if "input" in options else {"stdin": subprocess.DEVNULL}),
        **options,
    )
    assert status in (None, done.returncode), (done.returncode, done.stdout, done.stderr)
    return done


def ironwood(*arguments, **options):
    return run(sys.executable, "-m", "ironwood_iot", *arguments, **options)


def ironwood_sim(*arguments, **options):
    return run(sys.executable, "-m", "ironwood_sim", *arguments, **options)


def error_line(*arguments, status=2, command=ironwood, **options):
    """The one line that a failing command prints."""
    (line,) = command(*arguments, status=status, **options).stderr.splitlines()
    return line


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return outcome


class Process(contextlib.AbstractContextManager):
    """A command in the background, whose output is collected by line."""

    def __init__(self, *command, env=None):
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | (env or {}),
        )
        self.lines, self.log = [], []
        self._unread = queue.Queue()
        self._readers = [
            threading.Thread(target=self._collect, args=(self.popen.stdout, self.lines)),
            threading.Thread(target=self._collect, args=(self.popen.stderr, self.log)),
        ]
        for reader in self._readers:
            reader.start()

    def _collect(self, stream, lines):
        with stream:
            for line in stream:
                lines.append(line.rstrip("\n"))
                if lines is self.lines:
                    self._unread.put(lines[-1])
        if lines is self.lines:
            self._unread.put(None)

    def next_line(self):
        line = self._unread.get(timeout=PATIENCE)
        assert line is not None, self.log
        return line

    def logged(self, text):
        return wait_for(lambda: next((line for line in self.log if text in line), None))

    def wait(self):
        status = self.popen.wait(PATIENCE)
        for reader in self._readers:
            reader.join()
        return status

    def __exit__(self, *_):
        self.popen.kill()
        self.wait()


class Daemon(Process):
    def __init__(self, home, *arguments, bind="127.0.0.1:0", env=None):
        command = ("gateway", "--json", "--key", home / "gateway.key", "--bind", bind, *arguments)
        super().__init__(sys.executable, "-m", "ironwood_iot", *command, env=env)
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self.listening = self.next_event("listening")
            on_failure.pop_all()
        self.port = self.listening["port"]
        self.uri = f"coap://{bind.rpartition(':')[0]}:{self.port}"

    def next_event(self, kind):
        while (event := json.loads(self.next_line()))["event"] != kind:
            continue
        return event

    def events(self, kind):
        return [event for event in map(json.loads, self.lines) if event["event"] == kind]


def background_node(key, uri, *arguments):
    return Process(sys.executable, "-m", "ironwood_iot", "node", "--key", key, uri, *arguments)
