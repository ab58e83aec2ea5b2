"""The items of all crates under one numbering, so that a re-export can be followed.

cargo-semver-checks reads one crate at a time, and takes an item that is re-exported from another
for a missing one. `Workspace.inlined` gives it a crate that seems to define all that it exports.
"""

from collections.abc import Callable, Iterator
from typing import Any

from rustdoc import Json

# Fields of rustdoc's JSON that list the items inside another.
CHILDREN = {"items", "fields", "tuple", "variants", "impls", "implementations"}


def renumbered(node: Any, number: Callable[[int], int], key: str = "") -> Any:
    if isinstance(node, dict):
        return {name: renumbered(value, number, name) for name, value in node.items()}
    if isinstance(node, list):
        return [renumbered(value, number, key) for value in node]
    return number(node) if isinstance(node, int) and (key == "id" or key in CHILDREN) else node


def ids(node: Any, key: str = "") -> Iterator[tuple[str, int]]:
    """Each id in the node, with the field that holds it."""
    if isinstance(node, dict):
        for name, value in node.items():
            yield from ids(value, name)
    elif isinstance(node, list):
        for value in node:
            yield from ids(value, key)
    elif isinstance(node, int) and (key == "id" or key in CHILDREN):
        yield key, node


def referent(item: Json) -> int | None:
    """The item for which a `use` or a type alias is another name."""
    inner = item["inner"]
    path = inner.get("use") or inner.get("type_alias", {}).get("type", {}).get("resolved_path")
    return path["id"] if path else None


class Workspace:
    def __init__(self, documents: dict[str, Json]) -> None:
        self.items: dict[int, Json] = {}
        self.paths: dict[int, Json] = {}
        self.roots: dict[str, int] = {}
        self._documents = documents
        self._ids: dict[tuple[str, int], int] = {}
        self._crate_ids: dict[str, int] = {}
        self._defined = {
            (*summary["path"], summary["kind"]): (crate, int(local))
            for crate, document in documents.items()
            for local, summary in document["paths"].items()
            if summary["crate_id"] == 0
        }
        for crate, document in documents.items():
            self._add(crate, document)

    def _add(self, crate: str, document: Json) -> None:
        def home(local: int) -> tuple[str, int]:
            summary = document["paths"].get(str(local))
            if summary is None or summary["crate_id"] == 0:
                return crate, local
            return self._defined.get((*summary["path"], summary["kind"]), (crate, local))

        def number(local: int) -> int:
            return self._ids.setdefault(home(local), len(self._ids))

        def crate_id(local: int) -> int:
            name = document["external_crates"][str(local)]["name"] if local else crate
            return self._crate_ids.setdefault(name, len(self._crate_ids) + 1)

        self.roots[crate] = number(document["root"])
        for table, merged in ("index", self.items), ("paths", self.paths):
            for local, entry in document[table].items():
                if home(int(local))[0] == crate:
                    entry = {**renumbered(entry, number), "crate_id": crate_id(entry["crate_id"])}
                    merged[number(int(local))] = entry

    def inlined(self, crate: str) -> Json:
        """The JSON of a crate, with all that it re-exports from the workspace as its own.

        What a signature only mentions stays foreign. A supertrait that was inlined without being
        exported would make its subtraits look sealed, and so free to change.
        """
        root = self.roots[crate]
        own = {self._crate_ids[name] for name in self.roots}
        index: dict[int, Json] = {}
        mentioned: set[int] = set()
        pending = [root]
        while pending:
            item = self.items.get(pending.pop())
            if item is None or item["id"] in index:
                continue
            index[item["id"]] = item = {**item, "links": {}}
            if item["crate_id"] in own:
                item["crate_id"] = 0
            if module := item["inner"].get("module"):
                item["inner"] = {"module": {**module, "is_crate": item["id"] == root}}
            for key, number in ids(item):
                mentioned.add(number)
                if key in CHILDREN:
                    pending.append(number)
            if item["visibility"] == "public" and (target := referent(item)) is not None:
                pending.append(target)
        paths = {
            number: {**summary, "crate_id": index.get(number, summary)["crate_id"]}
            for number, summary in self.paths.items()
            if number in mentioned
        }
        crates = {
            number: {"name": name, "html_root_url": None, "path": ""}
            for name, number in self._crate_ids.items()
        }
        changed = {"root": root, "index": index, "paths": paths, "external_crates": crates}
        return {**self._documents[crate], **changed}

    def exports(self) -> Iterator[tuple[str, int, bool]]:
        """Each path that a program can import, its item, and whether the docs hide the path."""
        for crate, root in self.roots.items():
            yield from self._exports(crate, root, False, (root,))

    def _exports(
        self, path: str, module: int, hidden: bool, within: tuple[int, ...]
    ) -> Iterator[tuple[str, int, bool]]:
        for child in self.items[module]["inner"]["module"]["items"]:
            item = self.items.get(child)
            if item is None or item["visibility"] != "public":
                continue
            use = item["inner"].get("use")
            target = self.items.get(use["id"]) if use else item
            if target is None:
                continue
            hides = hidden or any("doc(hidden)" in str(it["attrs"]) for it in (item, target))
            name = path if use and use["is_glob"] else f"{path}::{(use or item)['name']}"
            if "module" not in target["inner"]:
                if name != path:
                    yield name, target["id"], hides
            elif target["id"] not in within:
                yield from self._exports(name, target["id"], hides, (*within, target["id"]))
