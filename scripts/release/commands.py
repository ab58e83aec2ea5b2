"""Checks that each command line that the release parses is still parsed.

A probe ends in `--help`. Clap reads what comes before that and refuses what is wrong in it, but
runs nothing. Probes are guessed generously, and the release says which of them count.
"""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from binary import NONSENSE, Outcome, Pair, complaint, run
from help_text import Command, walk
from report import Report

Words = tuple[str, ...]

NUMBERS = ["0", "1", "0.5", "1000", "1,2", "10ms", "2s", "5%"]
# Values that no help or error names.
UNLISTED = ["/a", "on", "off", "yes", "no", "droptail", "drop_tail", "RED", "127.0.0.1:9637"]
UNLISTED += ["udp://127.0.0.1:6363", "asf/probing-interval~500", "veth0=02:00:00:00:00:01"]


def check(report: Report, pair: Pair) -> None:
    with tempfile.TemporaryDirectory() as folder:
        prober = Prober(pair, Path(folder))
        for command in walk(pair.released):
            if len(command.words) <= 1:
                probes = list(prober.probes(command))
                report.result(
                    " ".join(("cairn", *command.words)),
                    prober.refused(probes),
                    f"{len(probes)} command lines",
                )
        for name in sorted(prober.unplaced):
            report.skip(name, "the release has it, but took no probe of it")


class Prober:
    def __init__(self, pair: Pair, folder: Path) -> None:
        self.pair, self.folder = pair, folder
        source = "".join(it.read_text() for it in (pair.released_source / "src").rglob("*.rs"))
        self.command_aliases = re.findall(r'#\[command\(.*alias = "(.+?)"', source)
        # Each with the flag beside which it is found, or None if it may be anywhere.
        self.hidden_flags: set[tuple[str, str | None]] = set()
        for settings, field in re.findall(r"#\[arg\((.*)\)\]\s+(?:pub\S* )?(\w+):", source):
            named = re.search(r'long = "(.+?)"', settings)
            flag = "--" + (named[1] if named else field.replace("_", "-"))
            aliases = re.findall(r'alias = "(.+?)"', settings)
            self.hidden_flags |= {(f"--{alias}", flag) for alias in aliases}
            if "hide = true" in settings:
                self.hidden_flags.add((flag, None))
        self.unplaced = {*self.command_aliases, *(name for name, _ in self.hidden_flags)}

    def probes(self, command: Command) -> Iterator[Words]:
        """What the release takes for this command, and unless it is the top, for those beneath."""
        words = command.words
        yield words
        if command.subcommands:
            yield (*words, "help")
        flags = dict(command.flags)
        for name, beside in sorted(self.hidden_flags, key=str):
            if beside is None or beside in flags:
                flags.setdefault(name, flags.get(beside or "", ""))
        for flag, line in flags.items():
            forms = [(*words, flag)] if self._takes((*words, flag)) else []
            if not forms or line.startswith(" ["):
                forms += [(*words, f"{flag}={it}") for it in self._values(words, f"{flag}=", line)]
            if forms:
                self.unplaced.discard(flag)
            elif flag in command.flags:
                self.unplaced.add(" ".join((*words, flag)))
            yield from forms
        yield from self._positionals(command)
        if words and command.subcommands:
            for name in dict.fromkeys(command.subcommands + self.command_aliases):
                if self._takes((*words, name)):
                    self.unplaced.discard(name)
                    yield from self.probes(next(walk(self.pair.released, (*words, name))))

    def refused(self, probes: list[Words]) -> Iterator[str]:
        gone: list[Words] = []
        for words in probes:
            if any(words[: len(it)] == it for it in gone if it):
                continue
            outcome = self._probe(self.pair.current, words)
            if outcome.returncode != 0:
                gone.append(words)
                yield f"`{' '.join(words)}` is refused: {complaint(outcome)}"
        if self._probe(self.pair.current, (*probes[0], f"--{NONSENSE}")).returncode == 0:
            yield "any flag passes in front of --help, so the probes show nothing"

    def _positionals(self, command: Command) -> Iterator[Words]:
        words = command.words
        for name, line in command.positionals.items():
            # After `lab exec ROUTER COMMAND`, `--help` would go to that command.
            if name == "COMMAND":
                return
            values = self._values(words, "", line)
            if not values:
                self.unplaced.add(" ".join((*words, name)))
                return
            yield from ((*words, it) for it in values)
            words = (*words, values[0])

    def _values(self, words: Words, prefix: str, line: str) -> list[str]:
        def taken(guesses: list[str]) -> list[str]:
            return [it for it in dict.fromkeys(guesses) if self._takes((*words, prefix + it))]

        refusal = self._probe(self.pair.released, (*words, prefix + NONSENSE))
        if refusal.returncode == 0:
            # Free text, of which the release checks nothing yet.
            return taken(re.findall(r"\[default: ([\w.]+)\]", line)) or ["1"]
        if "unexpected argument" in refusal.stderr:
            return []
        reason = refusal.stderr.partition("\n\n")[0].partition(NONSENSE)[2]
        named = re.findall(r"\w[\w.%-]*[\w%]|\w", f"{reason} {line}")
        numbers = taken(NUMBERS + [it for it in named if it[0].isdigit()])
        if len(numbers) > 1 and not re.search(r"`|bool|address", reason):
            return numbers
        return numbers + taken([it for it in named if it[0].islower()] + UNLISTED)

    def _takes(self, words: Words) -> bool:
        return self._probe(self.pair.released, words).returncode == 0

    def _probe(self, binary: Path, words: Words) -> Outcome:
        return run(binary, words if words[-1:] == ("help",) else (*words, "--help"), self.folder)
