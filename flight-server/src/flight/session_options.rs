//! Flight's session actions. The arrow-flight crate does not have their messages yet.

use std::collections::BTreeMap;

use prost::Message;
use tonic::Status;

use super::Flight;
use crate::service::sessions::Caller;

const INVALID_NAME: i32 = 1;
const INVALID_VALUE: i32 = 2;
const CLOSED: i32 = 1;

/// Listed even while they have their defaults.
const ALWAYS_LISTED: [&str; 2] = ["hangar.max_staleness", "hangar.result_ttl"];

/// The options that the protocol names, and the settings that they stand for.
const STANDARD_NAMES: [(&str, &str); 2] = [
    ("catalog", "datafusion.catalog.default_catalog"),
    ("schema", "datafusion.catalog.default_schema"),
];

/// Both `SetSessionOptionsRequest` and `GetSessionOptionsResult`.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Options {
    #[prost(btree_map = "string, message", tag = "1")]
    options: BTreeMap<String, OptionValue>,
}

#[derive(Clone, PartialEq, Message)]
struct OptionValue {
    /// Absent to reset the option.
    #[prost(oneof = "Typed", tags = "1, 2, 3, 4, 5")]
    value: Option<Typed>,
}

#[derive(Clone, PartialEq, prost::Oneof)]
enum Typed {
    #[prost(string, tag = "1")]
    Text(String),
    #[prost(bool, tag = "2")]
    Flag(bool),
    #[prost(sfixed64, tag = "3")]
    Integer(i64),
    #[prost(double, tag = "4")]
    Real(f64),
    #[prost(bytes = "vec", tag = "5")]
    List(Vec<u8>),
}

/// `SetSessionOptionsResult`.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Refusals {
    #[prost(btree_map = "string, message", tag = "1")]
    errors: BTreeMap<String, Verdict>,
}

/// Both `SetSessionOptionsResult.Error` and `CloseSessionResult`.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Verdict {
    #[prost(int32, tag = "1")]
    code: i32,
}

impl Flight {
    pub(super) fn set_options(
        &self,
        caller: &Caller,
        request: Options,
    ) -> Result<Refusals, Status> {
        let session = self.service.sessions.lasting(caller)?;
        let mut errors = BTreeMap::new();
        for (name, OptionValue { value }) in request.options {
            let standard = STANDARD_NAMES.iter().find(|(option, _)| *option == name);
            let setting = standard.map_or(name.as_str(), |(_, setting)| setting);
            let set = |value: &dyn ToString| session.set(setting, &value.to_string()).is_ok();
            let accepted = match &value {
                None => session.reset(setting).is_ok(),
                Some(Typed::Text(value)) => set(value),
                Some(Typed::Flag(value)) => set(value),
                Some(Typed::Integer(value)) => set(value),
                Some(Typed::Real(value)) => set(value),
                Some(Typed::List(_)) => false,
            };
            if !accepted {
                let code = session.get(setting).map_or(INVALID_NAME, |_| INVALID_VALUE);
                errors.insert(name, Verdict { code });
            }
        }
        Ok(Refusals { errors })
    }

    pub(super) fn get_options(&self, caller: &Caller) -> Result<Options, Status> {
        let session = self.service.sessions.current(caller)?;
        let changed = session.settings();
        let names = changed.iter().map(|(name, _)| name.as_str());
        let names = names.chain(ALWAYS_LISTED).map(|name| (name, name));
        let options = names.chain(STANDARD_NAMES).filter_map(|(option, setting)| {
            let value = Some(Typed::Text(session.get(setting).ok()??));
            Some((option.to_owned(), OptionValue { value }))
        });
        let options = options.collect();
        Ok(Options { options })
    }

    pub(super) fn close_session(&self, caller: &Caller) -> Verdict {
        self.service.sessions.close(caller);
        Verdict { code: CLOSED }
    }
}
