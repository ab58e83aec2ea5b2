"""Reads the release's help. The current help is never read, as it may hide or regroup anything."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from binary import run


@dataclass(frozen=True)
class Command:
    words: tuple[str, ...]
    subcommands: list[str]
    # Each with its line of help.
    flags: dict[str, str]
    positionals: dict[str, str]


def walk(released: Path, words: tuple[str, ...] = ()) -> Iterator[Command]:
    """The command and all beneath it."""
    text = run(released, [*words, "-h"], released.parent).stdout
    listed = re.search(r"^Commands:\n((?:  .*\n)+)", text, re.M)
    subcommands = re.findall(r"^  (?!help )(\S+)", listed[1], re.M) if listed else []
    flags: dict[str, str] = {}
    for short, long, line in re.findall(
        r"^  (?:(-\w), |    )(--[\w-]+)(.*(?:\n {10}.*)*)", text, re.M
    ):
        flags |= {name: line for name in (long, short) if name}
    positionals = dict(re.findall(r"^  [<\[](\w+)[>\]](.*)", text, re.M))
    yield Command(words, subcommands, flags, positionals)
    for name in subcommands:
        yield from walk(released, (*words, name))
