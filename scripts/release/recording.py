"""Runs one binary, and keeps the names and types of what it prints."""

import json
import re
import signal
import subprocess
import time
import urllib.request
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from binary import ENVIRONMENT, complaint, run

# For each field, metric or route, the types that it was seen with.
Shape = defaultdict[str, set[str]]

TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", int: "integer"}
# Labels whose values say something of the run, and are no part of the interface.
FREE_LABELS = {"face", "uri", "version"}
PATIENCE_S = 30


class Stuck(Exception):
    """What the following steps need did not happen."""


@dataclass
class Recording:
    binary: Path
    folder: Path
    shapes: dict[str, Shape] = field(default_factory=lambda: defaultdict(lambda: defaultdict(set)))
    failures: dict[str, str] = field(default_factory=dict)

    def json(self, command: str, arguments: str = "", *, save: str = "") -> Any:
        """Runs a command with --json, and returns the last object that it printed."""
        outcome = run(self.binary, f"{command} --json {arguments}".split(), self.folder)
        if save:
            (self.folder / save).write_text(outcome.stdout)
        printed = self.note(command, outcome.stdout)
        if printed is None:
            self.failures[f"{command} {arguments}".strip()] = complaint(outcome)
        return printed

    def note(self, subject: str, text: str) -> Any:
        value = None
        while text := text.lstrip():
            try:
                value, end = json.JSONDecoder().raw_decode(text)
            except ValueError:
                return None
            text = text[end:]
            _add(self.shapes[subject], "", value)
        return value

    def metrics(self, subject: str, text: str) -> None:
        shape = self.shapes[subject]
        for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", text, re.M):
            shape[name].add(kind)
        for name, labels in re.findall(r"^(\w+)\{(.*)\} ", text, re.M):
            for label, value in re.findall(r'(\w+)="(.*?)"', labels):
                shown = label if label in FREE_LABELS else f'{label}="{value}"'
                shape[f"{name}{{{shown}}}"].add("label")

    def get(self, subject: str, port: int, route: str) -> str:
        """Asks a server on loopback. A route that fails is left out of the shape."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://127.0.0.1:{port}{route}", timeout=PATIENCE_S) as answer:
                self.shapes[subject][route].add(answer.headers.get_content_type())
                return str(answer.read().decode())
        except OSError:
            return ""

    def succeeds(self, line: str) -> bool:
        return run(self.binary, line.split(), self.folder).returncode == 0

    @contextmanager
    def background(self, command: str, arguments: str) -> Iterator[Callable[[], str]]:
        """Runs a command until the block ends. It yields a reader of the output so far."""
        path = self.folder / f"{time.monotonic_ns()}.out"
        with path.open("w") as output, (self.folder / f"{command}.log").open("a") as log:
            process = subprocess.Popen(
                [self.binary, *f"{command} {arguments}".split()],
                cwd=self.folder,
                env=ENVIRONMENT,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=log,
            )
        try:
            yield path.read_text
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(PATIENCE_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            if "--json" in arguments and self.note(command, path.read_text()) is None:
                self.failures[f"{command} {arguments}"] = "it printed no JSON"


def wait(what: str, happened: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not happened():
        if time.monotonic() > deadline:
            raise Stuck(f"waited {PATIENCE_S} s for {what}")
        time.sleep(0.1)


def _add(shape: Shape, path: str, value: Any) -> None:
    shape[path or "."].add("null" if value is None else TYPES.get(type(value), "number"))
    # `top` lists only the reasons for drops that have just occurred. The metrics have them all.
    if isinstance(value, dict) and path != ".drops":
        for key, inner in value.items():
            _add(shape, f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            _add(shape, f"{path}[]", inner)
