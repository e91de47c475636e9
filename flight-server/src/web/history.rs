//! Where this node's scans have found their chunks lately.

use std::collections::VecDeque;
use std::time::Duration;

use hangar_datafusion::Reads;

pub(super) const PERIOD: Duration = Duration::from_secs(5);
pub(super) const PERIODS: usize = 120;
pub(super) const MINUTES: u64 = PERIOD.as_secs() * PERIODS as u64 / 60;

/// The totals at the start of each period, oldest first.
pub(super) struct History(VecDeque<Reads>);

/// The chunks read in some time, by source.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Sources {
    pub(super) local: u64,
    pub(super) peer: u64,
    pub(super) origin: u64,
}

/// A view of the history that ends now.
pub(super) struct Recent {
    /// Oldest first. The last is still going on.
    pub(super) periods: Vec<Sources>,
    pub(super) total: Sources,
}

impl History {
    pub(super) fn starting_at(totals: Reads) -> Self {
        Self(vec![totals; PERIODS].into())
    }

    pub(super) fn begin_period(&mut self, totals: Reads) {
        self.0.pop_front();
        self.0.push_back(totals);
    }

    pub(super) fn until(&self, now: Reads) -> Recent {
        let ends = self.0.iter().skip(1).chain([&now]);
        Recent {
            periods: self.0.iter().zip(ends).map(Sources::between).collect(),
            total: Sources::between((self.0.front().unwrap_or(&now), &now)),
        }
    }
}

impl Sources {
    fn between((start, end): (&Reads, &Reads)) -> Self {
        Self {
            local: end.chunks_local.saturating_sub(start.chunks_local),
            peer: end.chunks_peer.saturating_sub(start.chunks_peer),
            origin: end.chunks_origin.saturating_sub(start.chunks_origin),
        }
    }

    pub(super) fn hits(self) -> u64 {
        self.local + self.peer
    }

    pub(super) fn all(self) -> u64 {
        self.hits() + self.origin
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn totals(local: u64, origin: u64) -> Reads {
        let mut totals = Reads::default();
        (totals.chunks_local, totals.chunks_origin) = (local, origin);
        totals
    }

    #[test]
    fn reads_show_at_once_and_leave_with_their_period() {
        let mut history = History::starting_at(totals(5, 5));
        let recent = history.until(totals(5, 9));
        assert_eq!(recent.periods.len(), PERIODS);
        assert_eq!(
            (recent.periods[PERIODS - 1].origin, recent.total.all()),
            (4, 4)
        );

        (1..PERIODS).for_each(|_| history.begin_period(totals(5, 9)));
        let recent = history.until(totals(8, 9));
        assert_eq!(recent.periods[0].origin, 4);
        assert_eq!((recent.total.hits(), recent.total.all()), (3, 7));

        history.begin_period(totals(8, 9));
        assert_eq!(history.until(totals(8, 9)).total.all(), 3);
    }
}
