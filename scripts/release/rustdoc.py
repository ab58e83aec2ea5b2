"""Rustdoc's JSON for all libraries of a workspace, with default features."""

import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Json = dict[str, Any]

FLAGS = (
    "-Zunstable-options --output-format=json --cap-lints=allow"
    " --document-private-items --document-hidden-items"
)


@dataclass(frozen=True)
class Library:
    crate: str
    features: frozenset[str]


def libraries(tree: Path) -> dict[str, Library]:
    """By package name. The fuzz targets are left out, as they turn on features of the others."""
    command = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    return {
        package["name"]: Library(target["name"], frozenset(package["features"]))
        for package in json.loads(subprocess.check_output(command, cwd=tree))["packages"]
        if not (package["metadata"] or {}).get("cargo-fuzz")
        for target in package["targets"]
        if {"lib", "rlib", "proc-macro"} & set(target["kind"])
    }


def document(tree: Path, target: Path, *, frozen: bool = False) -> dict[str, Json]:
    """By crate name. A `frozen` tree is documented once for each compiler."""
    packages = libraries(tree)
    stamp = target / "made-by"
    features = [f"{name}/probes" for name, it in packages.items() if "probes" in it.features]
    maker = subprocess.check_output(["rustc", "--version"], cwd=tree, text=True) + FLAGS
    maker += " ".join(features)
    if not (frozen and stamp.exists() and stamp.read_text() == maker):
        command = ["cargo", "doc", "--quiet", "--locked", "--no-deps", "--lib"]
        command += [f"--target-dir={target}", *(f"--package={name}" for name in packages)]
        command += [f"--features={feature}" for feature in features]
        settings = {**os.environ, "RUSTC_BOOTSTRAP": "1", "RUSTDOCFLAGS": FLAGS}
        if subprocess.run(command, cwd=tree, env=settings).returncode != 0:
            raise SystemExit(f"cannot document {tree}, so nothing was checked")
        stamp.write_text(maker)
    crates = (library.crate for library in packages.values())
    return {it: json.loads((target / "doc" / f"{it}.json").read_bytes()) for it in crates}
