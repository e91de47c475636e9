//! How much memory this process may use, from which the default budgets follow.

use std::path::Path;

/// Each file that bounds it, and the bytes in a unit of its first number.
const LIMITS: [(&str, u64); 3] = [
    ("proc/meminfo", 1024),
    ("sys/fs/cgroup/memory.max", 1),
    ("sys/fs/cgroup/memory/memory.limit_in_bytes", 1),
];

/// The bytes of the machine's memory, or of the container's if that is less.
pub fn usable_memory() -> Option<u64> {
    usable_under(Path::new("/"))
}

fn usable_under(root: &Path) -> Option<u64> {
    let limit = |(file, unit): (&str, u64)| {
        let text = std::fs::read_to_string(root.join(file)).ok()?;
        let number: u64 = text.split_whitespace().find_map(|word| word.parse().ok())?;
        (number > 0).then(|| number.saturating_mul(unit))
    };
    LIMITS.into_iter().filter_map(limit).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_of_the_machine_and_either_kind_of_cgroup_counts() {
        let root = tempfile::tempdir().unwrap();
        assert_eq!(usable_under(root.path()), None);
        for (file, text, usable) in [
            ("proc/meminfo", "MemTotal: 8 kB\nMemFree: 1 kB\n", 8192),
            ("sys/fs/cgroup/memory.max", "max\n", 8192),
            ("sys/fs/cgroup/memory.max", "5000\n", 5000),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "3000\n", 3000),
        ] {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
            assert_eq!(usable_under(root.path()), Some(usable));
        }
    }
}
