//! Runs the target that `HANGAR_FUZZ_TARGET` names under libFuzzer, or with no name lists them.
//! `scripts/fuzz` builds and starts it.
#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs, process};

use hangar_fuzz::{Mutator, TARGETS, Target};
use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

static TARGET: LazyLock<Box<dyn Target>> = LazyLock::new(|| {
    let Ok(name) = env::var("HANGAR_FUZZ_TARGET") else {
        TARGETS.iter().for_each(|(name, _)| println!("{name}"));
        process::exit(0);
    };
    hangar_fuzz::target(&name).unwrap_or_else(|| {
        eprintln!("no target is called {name:?}");
        process::exit(2);
    })
});

static MUTATOR: LazyLock<Mutator> = LazyLock::new(|| Mutator::new(&**TARGET));

/// libFuzzer reads its corpus after this.
fn write_seeds() {
    let seeds = TARGET.seeds();
    if let Some(corpus) = env::var_os("HANGAR_FUZZ_CORPUS").map(PathBuf::from) {
        for (number, seed) in seeds.iter().enumerate() {
            fs::write(corpus.join(format!("seed-{number}")), seed).expect("write to the corpus");
        }
    }
}

fuzz_target!(init: write_seeds(), |input: &[u8]| {
    TARGET.check(input);
});

// libFuzzer learns no words from dependencies, which are not instrumented. Ours knows them.
fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    let mut rng = StdRng::seed_from_u64(seed.into());
    if rng.random() {
        return fuzzer_mutate(data, size, max_size);
    }
    let mut input = data[..size].to_vec();
    MUTATOR.mutate(&mut rng, &mut input);
    input.truncate(max_size);
    data[..input.len()].copy_from_slice(&input);
    input.len()
});
