"""Shows on a toy workspace that the Rust check passes a move, and fails each break within one.

Every crate of the toy release has the same source. Each is then made a facade in another way.
"""

import subprocess
import tempfile
from pathlib import Path

import rust
from report import Report

SOURCE = """
#[derive(Clone)]
pub struct Limits { pub faces: u32 }
impl Limits { pub fn double(&self) {} }
impl From<u32> for Limits { fn from(faces: u32) -> Self { Self { faces } } }
pub enum Order { Start, Stop(u8) }
pub trait Policy { fn admit(&self); }
pub mod log { pub fn open() {} }
"""
NAMED = "pub use low::{Limits, Order, Policy, log};"
OTHERS = "pub use low::{Order, Policy, log, Quota};"
COMPAT = OTHERS + " pub use compat::*; mod compat { %s }"
RENAMED = SOURCE.replace("Limits", "Quota")
ALIAS = COMPAT % "#[deprecated] pub type Limits = crate::Quota;"
HIDDEN = COMPAT % "#[doc(hidden)] #[deprecated] pub use crate::Quota as Limits;"


def without(text: str, source: str = SOURCE) -> str:
    return "\n".join(line for line in source.splitlines() if text not in line)


# The facade, the crate `low` beneath it, and a word of the break if there is one. The crate `mid`
# re-exports all of `low`.
CASES: dict[str, tuple[str, str, str | None]] = {
    "named": (NAMED, SOURCE, None),
    "glob": ("pub use low::*;", SOURCE, None),
    "chain": ("pub use mid::*;", SOURCE, None),
    "private_module": (NAMED, f"mod inner {{ {SOURCE} }} pub use inner::*;", None),
    "crate_as_module": (
        without("mod log") + "\npub use low as log;",
        "pub fn open() {}",
        None,
    ),
    "renamed": (OTHERS + " pub use low::Quota as Limits;", RENAMED, None),
    "deprecated_use": (COMPAT % "#[deprecated] pub use crate::Quota as Limits;", RENAMED, None),
    "hidden_deprecated_use": (HIDDEN, RENAMED, None),
    "deprecated_alias": (ALIAS, RENAMED, None),
    "hidden_use": (HIDDEN.replace("#[deprecated]", ""), RENAMED, "doc_hidden"),
    "not_exported": (NAMED.replace("Order, ", ""), SOURCE, "enum_missing"),
    "removed_method": (NAMED, without("double"), "inherent_method_missing"),
    "removed_method_of_alias": (ALIAS, without("double", RENAMED), "inherent_method_missing"),
    "removed_method_of_hidden": (HIDDEN, without("double", RENAMED), "inherent_method_missing"),
    "removed_function": ("pub use mid::*;", SOURCE.replace("open", "shut"), "function_missing"),
    "added_field": (
        NAMED,
        SOURCE.replace("u32 }", "u32, pub more: u8 }").replace("faces }", "faces, more: 0 }"),
        "constructible_struct_adds_field",
    ),
    "added_variant": (NAMED, SOURCE.replace("Start", "Start, Wait"), "enum_variant_added"),
    "added_trait_method": (
        NAMED,
        SOURCE.replace("fn admit", "fn evict(&self); fn admit"),
        "trait_method_added",
    ),
    "lost_derive": (NAMED, without("derive"), "derive_trait_impl_removed"),
    "lost_impl": (NAMED, without("From"), "impl From<u32>"),
    "lost_impl_of_alias": (ALIAS, without("From", RENAMED), "impl From<u32>"),
}


def check(report: Report) -> None:
    current: dict[str, tuple[str, list[str]]] = {}
    for name, (facade, low, _) in CASES.items():
        current[f"{name}_low"] = low, []
        current[f"{name}_mid"] = "pub use low::*;", [f"{name}_low"]
        current[name] = facade, [f"{name}_low", f"{name}_mid"]
    expected = {name: case[2] for name, case in CASES.items()} | {"deleted": "library is gone"}
    found = Report(quiet=True)
    with tempfile.TemporaryDirectory() as folder:
        _write(Path(folder, "source"), {name: (SOURCE, []) for name in expected})
        _write(Path(folder, "current"), current)
        rust.check(found, Path(folder), Path(folder, "current"), [])
    for name, word in expected.items():
        breaks = [it for it in found.breaks if it.startswith(f"{name}: ")]
        if word is None:
            report.result(name, breaks, "passes")
        else:
            missed = [] if any(word in it for it in breaks) else [f"{word} is not in {breaks}"]
            report.result(name, missed, f"fails with {word}")


def _write(tree: Path, crates: dict[str, tuple[str, list[str]]]) -> None:
    for name, (source, needs) in crates.items():
        manifest = f'[package]\nname = "{name}"\nedition = "2024"\n[dependencies]\n'
        for it in needs:
            manifest += f'{it.rpartition("_")[2]} = {{ package = "{it}", path = "../{it}" }}\n'
        (tree / name / "src").mkdir(parents=True)
        (tree / name / "Cargo.toml").write_text(manifest)
        (tree / name / "src" / "lib.rs").write_text(f"#![allow(warnings)]\n{source}")
    (tree / "Cargo.toml").write_text(f'[workspace]\nresolver = "3"\nmembers = {list(crates)}\n')
    subprocess.run(["cargo", "generate-lockfile", "--quiet", "--offline"], cwd=tree, check=True)
