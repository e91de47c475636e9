import layers
import pytest


def faults(folder, **modules):
    """The faults of a crate with these modules. `a__b` is the file `a/b.rs`."""
    for name, code in modules.items():
        file = folder / "src" / f"{name.replace('__', '/')}.rs"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(code)
    return "\n".join(layers.check(folder))


LIB = "mod high;\nmod low;\npub use high::Handle;\n"
HIGH = "use crate::low::Part;\npub struct Handle(Part);\n"


@pytest.mark.parametrize(
    "low",
    [
        "use crate::high::Handle;",
        "use super::high;",
        "use crate::{Handle as H, low::Part};",
        "use {std::fmt, crate::high::*};",
        "use crate::high::{self as up};",
        "fn f(_: &crate::Handle) {}",
        "fn f<'a>(c: &'a char) { if *c == '\"' { super::high::g() } }",
    ],
)
def test_a_circle_is_found_however_the_use_is_written(tmp_path, low):
    found = faults(tmp_path, lib=LIB, high=HIGH, low=low)
    assert "low uses high" in found and "high uses low" in found


@pytest.mark.parametrize(
    "low",
    [
        "use std::fmt;\nuse other::high::Handle;",
        '/// See [`crate::Handle`].\nconst A: &str = "crate::high::Handle";',
        "#[cfg(test)]\nmod tests {\n    use crate::Handle;\n}\n",
    ],
)
def test_layers_pass(tmp_path, low):
    assert faults(tmp_path, lib=LIB, high=HIGH, low=low) == ""


def test_a_circle_through_three_modules_of_a_folder_is_found(tmp_path):
    found = faults(
        tmp_path,
        lib="mod outer;",
        outer__mod="mod a;\nmod b;\nmod c;\nuse a::A;",
        outer__a="use super::b::B;",
        outer__b="use crate::outer::c::C;",
        outer__c="use super::A;",
    )
    assert "outer::c uses outer::a" in found


def test_a_folder_that_is_no_crate_does_not_pass(tmp_path):
    assert "not a crate" in faults(tmp_path)
