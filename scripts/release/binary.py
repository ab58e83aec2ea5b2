"""Running the two binaries."""

import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

# No command, flag, key or value has this name. The error that it draws lists those that exist.
NONSENSE = "zzqq"
ENVIRONMENT = {name: it for name, it in os.environ.items() if not name.startswith("CAIRN_")}
TIMEOUT_S = 120

Outcome = subprocess.CompletedProcess[str]


@dataclass(frozen=True)
class Pair:
    released: Path
    current: Path
    released_source: Path


def run(binary: Path, words: Sequence[str], folder: Path) -> Outcome:
    command = [str(binary), *words]
    try:
        return subprocess.run(
            command,
            cwd=folder,
            env=ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(command, 1, "", f"error: no end after {TIMEOUT_S} s")


def complaint(outcome: Outcome) -> str:
    errors = re.findall(r"^error: (.*)", outcome.stderr, re.M)
    return errors[0] if errors else f"exit status {outcome.returncode}"


def choices(outcome: Outcome) -> list[str]:
    """What an error about `NONSENSE` offers in its place."""
    offer = complaint(outcome).partition(f"{NONSENSE}`")[2]
    plain = re.search(r"; use (.* or .*)", offer)
    return re.findall(r"`([^`]+)`", offer) or (re.split(r", | or ", plain[1]) if plain else [])
