//! Every fuzz target, on its seeds, on seeded mutants of them, and on inputs that once failed.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use hangar_fuzz::{Mutator, TARGETS, Target};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

const MUTANTS: usize = 300;

fn check(name: &str, target: &dyn Target, input: &[u8]) -> bool {
    catch_unwind(AssertUnwindSafe(|| target.check(input)))
        .unwrap_or_else(|_| panic!("{name} fails on b\"{}\"", input.escape_ascii()))
}

#[test]
fn seeds_are_accepted_and_their_mutants_are_refused_or_sound() {
    for (name, start) in TARGETS {
        let target = &*start();
        let seeds = target.seeds();
        for (number, seed) in seeds.iter().enumerate() {
            assert!(check(name, target, seed), "{name} refuses seed {number}");
        }
        let (mutator, mut rng) = (Mutator::new(target), StdRng::seed_from_u64(1));
        let mutants = seeds
            .iter()
            .cycle()
            .take(MUTANTS)
            .cloned()
            .map(|mut input| {
                for _ in 0..rng.random_range(1..=2) {
                    mutator.mutate(&mut rng, &mut input);
                }
                input
            });
        let accepted = mutants.filter(|it| check(name, target, it)).count();
        assert!(
            (MUTANTS / 30..MUTANTS).contains(&accepted),
            "{name} accepts {accepted} of {MUTANTS} mutants"
        );
    }
}

#[test]
fn inputs_that_once_failed_pass() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("regressions");
    let mut checked = 0;
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        let target = hangar_fuzz::target(&name).expect("a folder is named after its target");
        for file in fs::read_dir(entry.path()).unwrap().map(Result::unwrap) {
            let input = fs::read(file.path()).unwrap();
            check(&file.path().display().to_string(), &*target, &input);
            checked += 1;
        }
    }
    assert!(checked > 0);
}
