//! What the last release promised, as frozen in `testdata/`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;

/// A file of the release's folder.
pub fn path(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata/release-9a43609");
    folder.join(name)
}

/// Panics unless every line of the release's `list` is among those `offered` today.
#[track_caller]
pub fn assert_kept(list: &str, offered: impl IntoIterator<Item = String>) {
    let offered: BTreeSet<_> = offered.into_iter().collect();
    let promised = std::fs::read_to_string(path(list)).unwrap();
    let gone: Vec<_> = promised
        .lines()
        .filter(|it| !offered.contains(*it))
        .collect();
    assert!(gone.is_empty(), "promised in {list}, and gone: {gone:#?}");
}

/// What the help of a program and of its commands offers. Each flag gives `COMMAND --flag`, and
/// then that followed by its short form, by its variable, and by each of its fixed values.
pub fn flags(program: &Path) -> Vec<String> {
    let help = |command: &str| {
        let output = Command::new(program)
            .args(command.split_terminator(' '))
            .arg("-h")
            .env_clear()
            .output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    let overview = help("");
    let commands = overview
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1);
    let commands = commands
        .take_while(|line| !line.is_empty())
        .filter(|line| !line.starts_with("   "));
    let mut offered = Vec::new();
    for command in commands.filter_map(|line| line.split_whitespace().next()) {
        offered.push(command.to_owned());
        for entry in entries(&help(command)) {
            offered.extend(forms(&entry).iter().map(|form| format!("{command} {form}")));
        }
    }
    offered
}

/// The help of each flag, on one line. Descriptions are indented further than flags.
fn entries(help: &str) -> Vec<String> {
    let mut entries = Vec::new();
    for line in help.lines() {
        if line.starts_with("  -") || line.starts_with("      --") {
            entries.push(String::new());
        }
        if let Some(entry) = entries.last_mut() {
            entry.extend(line.split_whitespace().flat_map(|word| [word, " "]));
        }
    }
    entries
}

fn forms(entry: &str) -> Vec<String> {
    let mut words = entry
        .split([' ', ','])
        .filter(|word| !word.is_empty())
        .peekable();
    let short = words.next_if(|word| !word.starts_with("--"));
    let long = words.next().unwrap_or_default();
    let note = |label, end| Some(entry.split_once(label)?.1.split_once(end)?.0);
    let values = note("[possible values: ", ']')
        .into_iter()
        .flat_map(|it| it.split(", "));
    let more = short.into_iter().chain(note("[env: ", '=')).chain(values);
    let more = more.map(|form| format!("{long} {form}"));
    [long.to_owned()].into_iter().chain(more).collect()
}
