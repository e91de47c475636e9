//! The parquet crate panics on some damaged files. That must fail one read, by name.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook, take_hook};
use std::sync::{Arc, Once};

use crate::error::{OriginError, Result};

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `decode`, reporting its error or its panic as a fault of the file at `url`.
pub(crate) fn blame_file<T, E: Display>(
    url: &Arc<str>,
    decode: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    silence_caught_panics();
    let outer = DECODING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    DECODING.set(outer);
    match outcome {
        Ok(result) => result.map_err(|error| OriginError::invalid_file(url, error)),
        Err(panic) => {
            let detail = (panic.downcast_ref::<String>().map(String::as_str))
                .or_else(|| panic.downcast_ref::<&str>().copied())
                .unwrap_or("no detail");
            Err(OriginError::invalid_file(
                url,
                format!("it is damaged ({detail})"),
            ))
        }
    }
}

/// Panics anywhere else still reach the hook that was there before.
fn silence_caught_panics() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let previous = take_hook();
        set_hook(Box::new(move |info| {
            if !DECODING.get() {
                previous(info);
            }
        }));
    });
}
