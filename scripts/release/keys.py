"""Checks that the keys and values of router configs and scenarios are still taken.

`samples/` has documents that the release takes, with one key on a line, each under `#: COMMAND`.
The release's errors list the keys of each table and the choices for each value. Every choice is
tried, and a key that no sample has is shown as skipped.
"""

import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from binary import NONSENSE, Outcome, Pair, choices, complaint, run
from report import Report

SAMPLES = Path(__file__).with_name("samples")
# Choices that no error lists.
UNLISTED = {"queue": ["droptail", "drop_tail", "RED"]}


@dataclass(frozen=True)
class Sample:
    command: str
    lines: tuple[str, ...]

    def run(self, binary: Path, folder: Path) -> Outcome:
        (folder / "sample.toml").write_text("\n".join(self.lines))
        return run(binary, [*self.command.split(), "sample.toml"], folder)

    def edited(self, number: int, line: str) -> "Sample":
        return replace(self, lines=(*self.lines[:number], line, *self.lines[number + 1 :]))

    def keys(self) -> Iterator[tuple[int, str, str, str]]:
        """The number, table, key and value of each line that has a key."""
        table = ""
        for number, line in enumerate(self.lines):
            if line.startswith("["):
                table = line.strip("[]") + "."
            elif " = " in line:
                key, _, value = line.partition(" = ")
                yield number, table, key, value


def check(report: Report, pair: Pair) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(SAMPLES, folder, dirs_exist_ok=True)
        for words in "key controller", "key router a":
            run(pair.released, words.split(), folder).check_returncode()
        for kind in "router", "scenario":
            parts = re.split(r"^#: (.*)\n", (SAMPLES / f"{kind}.txt").read_text(), flags=re.M)
            texts = zip(parts[1::2], parts[2::2], strict=True)
            samples = [Sample(command, tuple(text.splitlines())) for command, text in texts]
            _check(report, f"{kind} keys", pair, folder, samples)


def _check(report: Report, subject: str, pair: Pair, folder: Path, samples: list[Sample]) -> None:
    breaks: list[str] = []
    listed: set[str] = set()
    tried: set[str] = set()
    asked: set[str] = set()
    for sample in samples:
        outcome = sample.run(pair.released, folder)
        if outcome.returncode != 0:
            breaks.append(f"the release itself refuses a sample: {complaint(outcome)}")
            continue
        breaks += _refusals(sample, pair, folder)
        for number, table, key, value in sample.keys():
            steps = (table + key).split(".")
            tried |= {".".join(steps[: end + 1]) for end in range(len(steps))}
            for end in range(key.count(".") + 1):
                parent = "".join(f"{it}." for it in key.split(".")[:end])
                if table + parent not in asked:
                    asked.add(table + parent)
                    wrong = sample.edited(number, f"{parent}{NONSENSE} = 1\n{key} = {value}")
                    outcome = wrong.run(pair.released, folder)
                    if "unknown key" in outcome.stderr:
                        listed |= {table + parent + it for it in choices(outcome)}
            if not value.startswith('"'):
                continue
            tried.add(f"{table}{key} = {value}")
            outcome = sample.edited(number, f'{key} = "{NONSENSE}"').run(pair.released, folder)
            if re.search(r"unknown (?!router|face)", outcome.stderr):
                for choice in choices(outcome) + UNLISTED.get(steps[-1], []):
                    line = f'{key} = "{choice}"'
                    listed.add(table + line)
                    other = sample.edited(number, line)
                    if (
                        table + line not in tried
                        and not other.run(pair.released, folder).returncode
                    ):
                        tried.add(table + line)
                        breaks += _refusals(other, pair, folder)
    report.result(subject, dict.fromkeys(breaks), f"{len(tried & listed)} keys and choices")
    for it in sorted(listed - tried):
        report.skip(subject, f"no sample has `{it}`")


def _refusals(sample: Sample, pair: Pair, folder: Path) -> Iterator[str]:
    """An error names one line. That line is taken out to find the next, while the release can."""
    while (outcome := sample.run(pair.current, folder)).returncode != 0:
        blame = re.match(r".*?sample\.toml:(\d+): (.*)", complaint(outcome))
        keys = {number: f"{table}{key} = {value}" for number, table, key, value in sample.keys()}
        if not blame or (number := int(blame[1]) - 1) not in keys:
            yield f"`cairn {sample.command}` refuses a sample: {complaint(outcome)}"
            return
        yield f"`{keys[number]}` is refused: {blame[2]}"
        sample = sample.edited(number, "")
        if sample.run(pair.released, folder).returncode != 0:
            return
