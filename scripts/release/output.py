"""Checks that each JSON field, metric and HTTP route of the release is still there."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import runs_live
import runs_offline
import runs_root
from binary import Pair
from help_text import walk
from keys import SAMPLES
from recording import Recording, Shape, Stuck
from report import Report

Runs = Callable[[Recording], None]


def check(report: Report, pair: Pair) -> None:
    groups: dict[str, Runs] = {"offline": runs_offline.record, "live": runs_live.record}
    if os.geteuid() == 0:
        groups["root"] = runs_root.record
    else:
        report.skip("root", "the lab and the benchmarks need root")
    covered: set[str] = set()
    for group, runs in groups.items():
        released = _record(pair, pair.released, runs)
        current = _record(pair, pair.current, runs)
        for line, why in released.failures.items():
            report.skip(f"{group} `{line}`", f"the release could not run it: {why}")
        for line, why in current.failures.items():
            if line not in released.failures:
                report.result(f"{group} `{line}`", [why], "")
        for subject, shape in released.shapes.items():
            if shape:
                covered.add(subject)
                changes = differences(shape, current.shapes[subject])
                report.result(f"{group} {subject}", changes, f"{len(shape)} names")
    for command in walk(pair.released):
        name = " ".join(command.words)
        # The flag of a command with subcommands belongs to those.
        if "--json" in command.flags and not command.subcommands and name not in covered:
            report.skip(f"cairn {name} --json", "not run")


def differences(released: Shape, current: Shape) -> Iterator[str]:
    gone: list[str] = []
    for name, had in sorted(released.items()):
        has = current.get(name)
        if has is None:
            if not name.startswith(tuple(it + step for it in gone for step in ".[{")):
                gone.append(name)
                yield f"`{name}` is gone"
            continue
        # Whether a field is null depends on the run, and whoever reads numbers reads integers.
        types, allowed = has - {"null"}, had | ({"integer"} if "number" in had else set())
        if had != {"null"} and (not types <= allowed or not types and "null" not in had):
            yield f"`{name}` was {' or '.join(sorted(had))}, and is {' or '.join(sorted(has))}"


def _record(pair: Pair, binary: Path, runs: Runs) -> Recording:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(SAMPLES, folder, dirs_exist_ok=True)
        shutil.copytree(pair.released_source / "examples", Path(folder, "examples"))
        # A router that root starts gives up its privileges, and still has to reach its files.
        os.chmod(folder, 0o755)
        recording = Recording(binary, Path(folder))
        try:
            runs(recording)
        except Stuck as why:
            recording.failures["the remaining steps"] = str(why)
        return recording
