"""Runs the parts of `scripts/check-release`, which has built what they need."""

import signal
import sys
from pathlib import Path

import commands
import keys
import output
import rust
import self_test
from binary import Pair
from report import Report

INTERFACE = {"commands": commands.check, "keys": keys.check, "output": output.check}


def main(cache: Path, part: str, arguments: list[str]) -> int:
    # Commands are ended by SIGINT. A background job ignores it, and they would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    report = Report()
    if part == "self-test":
        self_test.check(report)
    if part in ("all", "rust"):
        rust.check(report, cache, Path.cwd(), arguments if part == "rust" else [])
    for name, check in INTERFACE.items():
        if part in ("all", "interface", name):
            check(report, Pair(cache / "cairn", Path(arguments[0]), cache / "source"))
    return report.finish()


sys.exit(main(Path(sys.argv[1]), sys.argv[2], sys.argv[3:]))
