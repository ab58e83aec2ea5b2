"""What passed, what could not be checked, and what broke."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Report:
    quiet: bool = False
    breaks: list[str] = field(default_factory=list)
    skips: list[str] = field(default_factory=list)

    def result(self, subject: str, breaks: Iterable[str], checked: str) -> None:
        """Records a check that ran. It passed if there are no `breaks`."""
        found = [f"{subject}: {it}" for it in breaks]
        self.breaks += found
        for it in found:
            self._say("BROKEN", it)
        if not found:
            self._say("ok", f"{subject}: {checked}")

    def skip(self, subject: str, reason: str) -> None:
        self.skips.append(subject)
        self._say("skipped", f"{subject}: {reason}")

    def finish(self) -> int:
        """Prints the totals, and returns the exit status."""
        print(f"\n{len(self.breaks)} broken, {len(self.skips)} skipped")
        for it in self.breaks:
            print(f"  {it}")
        return 1 if self.breaks else 0

    def _say(self, verdict: str, text: str) -> None:
        if not self.quiet:
            print(f"{verdict:8}{text}", flush=True)
