//! Stack room for planning statements that are deep, yet within the limits.
//!
//! Copying a syntax tree takes about 5 KB of stack for each operator, 17 KB for each `UNION` and
//! 35 KB for each subquery, and DataFusion copies parts of one as it plans.

use std::future::poll_fn;
use std::panic::resume_unwind;
use std::sync::Once;
use std::task::{Context, Poll};

use futures::future::BoxFuture;
use tokio::runtime::Handle;

use crate::base::sql_error::{Result, SqlError};
use crate::listing::Pins;
use crate::sql::options::Limits;

const RESERVE: usize = 1 << 20;
/// Only the pages that are touched take memory.
const BYTES_PER_LEVEL: usize = 256 << 10;

/// DataFusion moves to a new stack when little is left, but some of its recursions never check.
/// This leaves room for those to reach the nesting limit. It holds for the whole process.
pub(in crate::sql) fn reserve() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let reserve = recursive::get_minimum_stack_size().max(RESERVE);
        let segment = recursive::get_stack_allocation_size().max(8 * reserve);
        recursive::set_stack_allocation_size(segment);
        recursive::set_minimum_stack_size(reserve);
    });
}

/// Does `work` on a thread with a large stack, while this one waits.
pub(super) fn on_large<T: Send>(limits: &Limits, work: impl FnOnce() -> T + Send) -> Result<T> {
    let bytes = limits.sql_depth.saturating_mul(BYTES_PER_LEVEL);
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(bytes.max(8 * RESERVE));
        let thread = thread.spawn_scoped(scope, work).map_err(|error| {
            SqlError::limit(format!(
                "cannot start a thread to plan a deep statement: {error}"
            ))
        })?;
        Ok(thread.join().unwrap_or_else(|panic| resume_unwind(panic)))
    })
}

/// Polls `planning` on a large stack. Between polls it waits like any other future.
pub(super) async fn poll_on_large<T: Send>(
    limits: &Limits,
    planning: impl Future<Output = Result<T>> + Send,
) -> Result<T> {
    // The other thread does not see this task's locals.
    let (runtime, pins) = (Handle::current(), Pins::current());
    let mut planning: BoxFuture<'_, Result<T>> = Box::pin(planning);
    if let Some(pins) = &pins {
        planning = Box::pin(pins.scope(planning));
    }
    poll_fn(|cx| {
        let waker = cx.waker();
        let poll = || {
            let _entered = runtime.enter();
            planning.as_mut().poll(&mut Context::from_waker(waker))
        };
        on_large(limits, poll).unwrap_or_else(|error| Poll::Ready(Err(error)))
    })
    .await
}
