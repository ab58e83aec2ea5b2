"""Finds lost trait impls. cargo-semver-checks sees only those of auto traits and built-in derives.

An impl is known by its trait and its type. Each of those is known by a path under which the release
exported it, so that moving or renaming it changes nothing.
"""

from collections.abc import Iterator
from typing import Any

from workspace import Workspace, referent

# No program can rely on these.
IGNORED = ("Drop", "StructuralPartialEq", "TrivialClone")
PRIVATE = "{private}"


def lost(released: Workspace, current: Workspace) -> list[tuple[str, str]]:
    """Each lost impl, with the crate that had it."""
    now = {path: _unaliased(current, item) for path, item, _ in current.exports()}
    old_names: dict[int, str] = {}
    new_names: dict[int, str] = {}
    for path, item, hidden in sorted(released.exports()):
        # A path that is gone is reported as such, and not again for each impl.
        if not hidden and path in now and _unaliased(released, item) == item:
            old_names.setdefault(item, new_names.setdefault(now[path], path))
    kept = {text for _, text in _impls(current, new_names)}
    had = set(_impls(released, old_names))
    return sorted(it for it in had if PRIVATE not in it[1] and it[1] not in kept)


def _unaliased(workspace: Workspace, item: int) -> int:
    target = referent(workspace.items[item])
    return _unaliased(workspace, target) if target in workspace.items else item


def _impls(workspace: Workspace, names: dict[int, str]) -> Iterator[tuple[str, str]]:
    def show(node: Any) -> str:
        if isinstance(node, list):
            return ", ".join(filter(None, map(show, node)))
        if not isinstance(node, dict):
            return node if isinstance(node, str) else ""
        if "generic" in node:
            return "_"
        if "borrowed_ref" in node:
            reference = node["borrowed_ref"]
            return ("&mut " if reference["is_mutable"] else "&") + show(reference["type"])
        if "slice" in node or "tuple" in node:
            return f"[{show(node['slice'])}]" if "slice" in node else f"({show(node['tuple'])})"
        if "id" not in node:
            return show([value for key, value in node.items() if key != "lifetime"])
        item = _unaliased(workspace, node["id"]) if node["id"] in workspace.items else node["id"]
        path = workspace.paths.get(item, {"path": [node["path"]]})["path"]
        name = names.get(item, PRIVATE if path[0] in workspace.roots else path[-1])
        arguments = show(node["args"])
        return f"{name}<{arguments}>" if arguments else name

    crates = {workspace.items[root]["crate_id"]: name for name, root in workspace.roots.items()}
    for item in workspace.items.values():
        impl = item["inner"].get("impl")
        if not impl or not impl["trait"] or impl["is_synthetic"] or impl["blanket_impl"]:
            continue
        trait = show(impl["trait"])
        if item["crate_id"] in crates and trait not in IGNORED and not impl["is_negative"]:
            yield crates[item["crate_id"]], f"impl {trait} for {show(impl['for'])}"
