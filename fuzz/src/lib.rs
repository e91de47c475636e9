//! A fuzz target for each parser that Hangar has of its own.
//!
//! `scripts/fuzz` runs them under libFuzzer. The crate's test runs them on seeded mutants, and on
//! the inputs in `regressions/`, each of which once showed a fault.

mod mutate;
mod targets;

pub use mutate::Mutator;

/// One parser, and what must hold of all that it accepts.
pub trait Target: Send + Sync {
    /// Inputs that the parser accepts.
    fn seeds(&self) -> Vec<Vec<u8>>;

    /// Whether the parser accepts `input`. It panics on a fault.
    fn check(&self, input: &[u8]) -> bool;

    /// Words for mutants to use besides those of the seeds, with spaces between them.
    fn words(&self) -> &'static str {
        ""
    }
}

/// Sets a target up.
pub type Start = fn() -> Box<dyn Target>;

/// Every target, by name.
pub const TARGETS: [(&str, Start); 15] = {
    use targets::*;
    [
        ("chunk", || Box::new(chunk::Chunks)),
        ("segment", || Box::new(segment::Segments)),
        ("ticket", || Box::new(ticket::Tickets)),
        ("ticket-value", || Box::new(ticket::Values)),
        ("peer-ticket", || Box::new(peer::PeerTickets::new())),
        ("plan", || Box::new(plan::Plans::new())),
        ("plan-page", || Box::new(plan::Pages)),
        ("layout", || Box::new(planning::LayoutFiles::new())),
        ("planner-input", || Box::new(planning::InputFiles::new())),
        ("state", || Box::new(state::StateFiles::new())),
        ("gossip", || Box::new(gossip::Pages)),
        ("statement", || Box::new(sql::Statements::new())),
        ("filter", || Box::new(sql::Filters::new())),
        ("csv", || Box::new(text::Files::new("csv"))),
        ("json", || Box::new(text::Files::new("json"))),
    ]
};

/// Sets up the target of this name, if there is one.
pub fn target(name: &str) -> Option<Box<dyn Target>> {
    let (_, start) = TARGETS.iter().find(|(known, _)| *known == name)?;
    Some(start())
}
