"""Checks every released library against the current one of the same name."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

import impls
import rustdoc
from report import Report
from workspace import Workspace


def check(report: Report, cache: Path, tree: Path, only: list[str]) -> None:
    had, has = rustdoc.libraries(cache / "source"), rustdoc.libraries(tree)
    if unknown := set(only) - set(had):
        raise SystemExit(f"the release has no {', '.join(unknown)}; use one of {', '.join(had)}")
    released = Workspace(rustdoc.document(cache / "source", cache / "rustdoc", frozen=True))
    current = Workspace(rustdoc.document(tree, tree / "target" / "rustdoc"))
    lost = impls.lost(released, current)
    for name in only or sorted(had):
        crate = had[name].crate
        if name not in has or has[name].crate != crate:
            report.result(name, ["the library is gone"], "")
            continue
        breaks, checked = _semver_checks(released.inlined(crate), current.inlined(crate))
        breaks += [f"`{impl}` is gone" for owner, impl in lost if owner == crate]
        breaks += [f"feature `{it}` is gone" for it in had[name].features - has[name].features]
        report.result(name, breaks, checked)


def _semver_checks(released: rustdoc.Json, current: rustdoc.Json) -> tuple[list[str], str]:
    command = ["cargo-semver-checks", "semver-checks", "--release-type=minor", "--color=never"]
    with tempfile.TemporaryDirectory() as folder:
        for side, document in ("baseline", released), ("current", current):
            path = Path(folder, f"{side}.json")
            path.write_text(json.dumps(document))
            command.append(f"--{side}-rustdoc={path}")
        done = subprocess.run(command, capture_output=True, text=True)
    count = re.search(r"\d+ checks", done.stderr)
    if done.returncode == 0 and count:
        return [], count[0]
    failures = re.findall(r"--- failure (\w+):.*?Failed in:\n(.*?)(?=\n\n|\Z)", done.stdout, re.S)
    breaks = {f"{lint}: {it.strip()}" for lint, places in failures for it in places.splitlines()}
    return sorted(breaks) or [f"cargo-semver-checks failed: {done.stderr.strip()}"], ""
