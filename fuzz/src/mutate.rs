//! Small changes to an input, of kinds that often get past its syntax.

use std::collections::BTreeSet;
use std::ops::Range;

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::Target;

/// Where integer types, and the rows of a group or a block, end.
const POWERS: [u32; 11] = [0, 1, 7, 8, 10, 13, 16, 31, 32, 63, 64];
const FRACTIONS: [&str; 6] = ["-1", "-0.0", "0.5", "1e-320", "1e39", "1e308"];

/// Mutates the inputs of one target.
pub struct Mutator {
    words: Vec<Vec<u8>>,
    is_text: bool,
}

impl Mutator {
    /// Learns the words of a target and of its seeds.
    pub fn new(target: &dyn Target) -> Self {
        let seeds = target.seeds();
        let own = target.words().split(' ').map(str::as_bytes);
        let found = seeds
            .iter()
            .flat_map(|seed| seed.split(|byte| !is_in_word(byte)));
        let words: BTreeSet<_> = own.chain(found).collect();
        Self {
            words: words.into_iter().map(<[u8]>::to_vec).collect(),
            is_text: !seeds.concat().contains(&0),
        }
    }

    /// Makes one change.
    pub fn mutate(&self, rng: &mut StdRng, input: &mut Vec<u8>) {
        if input.is_empty() {
            input.push(rng.random());
        } else if rng.random_bool(if self.is_text { 0.9 } else { 0.15 }) {
            self.change_text(rng, input);
        } else {
            change_bytes(rng, input);
        }
    }

    fn change_text(&self, rng: &mut StdRng, input: &mut Vec<u8>) {
        let at = rng.random_range(0..input.len());
        let word = self.words.choose(rng).cloned().unwrap_or_default();
        let line = run_from(input, at, |&byte| byte != b'\n');
        let (range, replacement) = match rng.random_range(0..10) {
            0..=2 => (run_from(input, at, is_in_word), word),
            3 => (at..at, word),
            4 | 5 => {
                let end = run_from(input, at, is_in_word).end;
                (end..end, [b" ", &word[..], b" "].concat())
            }
            6 => (line.start..line.start, [&input[line], b"\n"].concat()),
            7 => (at..rng.random_range(at..=line.end), Vec::new()),
            _ => {
                let number = match FRACTIONS.choose(rng) {
                    Some(fraction) if rng.random_ratio(1, 4) => (*fraction).to_owned(),
                    _ => edge(rng).to_string(),
                };
                (run_from(input, at, u8::is_ascii_digit), number.into())
            }
        };
        input.splice(range, replacement);
    }
}

/// Keeps the length, on which the offsets in a binary format depend.
fn change_bytes(rng: &mut StdRng, input: &mut [u8]) {
    // Headers and trailers would hardly be hit at random.
    let near = rng.random_range(0..input.len().min(200));
    let at = match rng.random_range(0..3) {
        0 => near,
        1 => input.len() - 1 - near,
        _ => rng.random_range(0..input.len()),
    };
    match rng.random_range(0..5) {
        0 => input[at] ^= 1 << rng.random_range(0..8),
        1 => input[at] = rng.random_range(0..5),
        2 => input[at] = input[at].wrapping_add_signed(rng.random_range(-2..=2)),
        _ => {
            let field = input[at..].iter_mut().take(1 << rng.random_range(0..4));
            field
                .zip(edge(rng).to_le_bytes())
                .for_each(|(byte, new)| *byte = new);
        }
    }
}

fn edge(rng: &mut StdRng) -> u128 {
    (1 << POWERS[rng.random_range(0..POWERS.len())]) - rng.random_range(0..2)
}

fn is_in_word(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || *byte == b'_'
}

/// The first run of bytes that `belongs` takes which covers or follows `at`. It may be empty.
fn run_from(input: &[u8], at: usize, belongs: fn(&u8) -> bool) -> Range<usize> {
    let inside = at + input[at..].iter().take_while(|byte| !belongs(byte)).count();
    let (before, after) = input.split_at(inside);
    let start = inside - before.iter().rev().take_while(|byte| belongs(byte)).count();
    start..inside + after.iter().take_while(|byte| belongs(byte)).count()
}
