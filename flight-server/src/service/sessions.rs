//! Which settings a call runs under.
//!
//! A client has no session until it changes a setting. One that returns cookies then gets a
//! session named by a cookie. Most drivers do not by default, and theirs lives on their connection,
//! unless a proxy may be sharing that connection among clients.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hangar_datafusion::{Access, Session};
use http::{HeaderMap, HeaderValue, header};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;

use super::errors::{failed, invalid};

/// Offered to every client, to learn whether it returns cookies.
const PROBE_COOKIE: &str = "hangar_cookies";
const SESSION_COOKIE: &str = "arrow_flight_session_id";
const PROXY_HEADERS: [&str; 4] = ["forwarded", "via", "x-forwarded-for", "x-forwarded-proto"];
const SETTING_HEADERS: [(&str, &str); 2] = [
    ("hangar-max-staleness", "hangar.max_staleness"),
    ("hangar-result-ttl", "hangar.result_ttl"),
];

struct Kept {
    session: Session,
    used: Instant,
    _place: OwnedSemaphorePermit,
}

/// The sessions of one connection, at most one for each kind of access. They end with it.
#[derive(Clone, Default)]
pub(crate) struct ConnectionSession(Arc<Mutex<Vec<Kept>>>);

/// Who is making a call.
pub(crate) struct Caller {
    pub(crate) access: Access,
    pub(crate) headers: HeaderMap,
    connection: Option<ConnectionSession>,
    set_cookie: Mutex<Option<String>>,
}

impl Caller {
    pub(crate) fn new<B>(access: Access, request: &http::Request<B>) -> Self {
        let headers = request.headers().clone();
        let proxied = PROXY_HEADERS.iter().any(|name| headers.contains_key(*name));
        let connection = request.extensions().get::<ConnectionSession>();
        Self {
            access,
            headers,
            connection: connection.filter(|_| !proxied).cloned(),
            set_cookie: Mutex::default(),
        }
    }

    /// Adds the cookies that the call has earned to its response.
    pub(crate) fn reply(&self, headers: &mut HeaderMap) {
        let probe = (self.cookie(PROBE_COOKIE).is_none()).then(|| format!("{PROBE_COOKIE}=1"));
        for cookie in probe.into_iter().chain(self.set_cookie.lock().take()) {
            if let Ok(value) = HeaderValue::try_from(cookie) {
                headers.append(header::SET_COOKIE, value);
            }
        }
    }

    /// The settings that this call's headers override.
    pub(crate) fn overrides(&self) -> Result<Vec<(String, String)>, Status> {
        let mut settings = Vec::new();
        for (header, setting) in SETTING_HEADERS {
            if let Some(value) = self.headers.get(header) {
                let text = value.to_str();
                let text = text.map_err(|_| invalid(format!("the header {header} is not text")))?;
                settings.push((setting.to_owned(), text.to_owned()));
            }
        }
        Ok(settings)
    }

    fn cookie(&self, name: &str) -> Option<&str> {
        (self.headers.get_all(header::COOKIE).iter())
            .filter_map(|value| value.to_str().ok())
            .flat_map(|line| line.split(';'))
            .filter_map(|pair| pair.trim().split_once('='))
            .find(|(key, value)| *key == name && !value.is_empty())
            .map(|(_, value)| value.trim_matches('"'))
    }

    fn forget_cookie(&self) {
        *self.set_cookie.lock() = Some(format!("{SESSION_COOKIE}=; Max-Age=0"));
    }
}

pub(crate) struct Sessions {
    pub(crate) root: Session,
    limit: usize,
    idle_timeout: Duration,
    places: Arc<Semaphore>,
    by_cookie: Mutex<HashMap<String, Kept>>,
}

impl Sessions {
    pub(crate) fn new(root: Session, limit: usize, idle_timeout: Duration) -> Self {
        let limit = limit.min(Semaphore::MAX_PERMITS);
        Self {
            root,
            limit,
            idle_timeout,
            places: Arc::new(Semaphore::new(limit)),
            by_cookie: Mutex::default(),
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.limit - self.places.available_permits()
    }

    /// The session for one call: the caller's own or a fresh one, under the call's headers.
    pub(crate) fn current(&self, caller: &Caller) -> Result<Session, Status> {
        let session = self.own(caller)?.unwrap_or_else(|| self.fresh(caller));
        let overrides = caller.overrides()?;
        if overrides.is_empty() {
            return Ok(session);
        }
        session.with_settings(overrides).map_err(failed)
    }

    /// The session for a ticket, which may have been issued to a session on another node.
    pub(crate) fn with_settings(
        &self,
        caller: &Caller,
        mut settings: Vec<(String, String)>,
    ) -> Result<Session, Status> {
        settings.extend(caller.overrides()?);
        let own = self.find(caller).unwrap_or_else(|| self.fresh(caller));
        if own.settings() == settings {
            return Ok(own);
        }
        // The ticket may name a statement that the caller's session has prepared.
        let call = own.with_settings::<&str, &str>([]).map_err(failed)?;
        call.reset("all").map_err(failed)?;
        call.with_settings(settings).map_err(failed)
    }

    /// The session in which to change a setting. It is opened if the caller has none.
    pub(crate) fn lasting(&self, caller: &Caller) -> Result<Session, Status> {
        if let Some(session) = self.own(caller)? {
            return Ok(session);
        }
        let session = self.fresh(caller);
        let kept = Kept {
            session: session.clone(),
            used: Instant::now(),
            _place: self.take_place()?,
        };
        if caller.cookie(PROBE_COOKIE).is_some() {
            let id = uuid::Uuid::new_v4().simple().to_string();
            *caller.set_cookie.lock() = Some(format!("{SESSION_COOKIE}={id}"));
            self.by_cookie.lock().insert(id, kept);
            return Ok(session);
        }
        let connection = caller.connection.as_ref().ok_or_else(|| {
            Status::failed_precondition(
                "behind a proxy a session needs cookies: turn them on in the client",
            )
        })?;
        let mut sessions = connection.0.lock();
        // Another call on the connection may have opened one meanwhile.
        let opened = sessions
            .iter()
            .find(|k| k.session.access() == caller.access);
        if let Some(opened) = opened {
            return Ok(opened.session.clone());
        }
        sessions.push(kept);
        Ok(session)
    }

    pub(crate) fn close(&self, caller: &Caller) {
        if let Some(id) = caller.cookie(SESSION_COOKIE) {
            self.by_cookie.lock().remove(id);
            caller.forget_cookie();
        } else if let Some(connection) = &caller.connection {
            let mut sessions = connection.0.lock();
            sessions.retain(|kept| kept.session.access() != caller.access);
        }
    }

    fn fresh(&self, caller: &Caller) -> Session {
        self.root.fork().with_access(caller.access)
    }

    /// Losing a session's settings in silence could change answers, so that is an error, once.
    fn own(&self, caller: &Caller) -> Result<Option<Session>, Status> {
        let found = self.find(caller);
        if found.is_none() && caller.cookie(SESSION_COOKIE).is_some() {
            caller.forget_cookie();
            return Err(Status::not_found(
                "the session has ended (--session-timeout) or belongs to another node; \
                 its settings are gone",
            ));
        }
        Ok(found)
    }

    fn find(&self, caller: &Caller) -> Option<Session> {
        let Some(id) = caller.cookie(SESSION_COOKIE) else {
            let sessions = caller.connection.as_ref()?.0.lock();
            let kept = sessions
                .iter()
                .find(|k| k.session.access() == caller.access);
            return kept.map(|kept| kept.session.clone());
        };
        let mut sessions = self.by_cookie.lock();
        let kept = sessions.get_mut(id)?;
        if kept.used.elapsed() > self.idle_timeout {
            sessions.remove(id);
            return None;
        }
        kept.used = Instant::now();
        Some(kept.session.with_access(caller.access))
    }

    fn take_place(&self) -> Result<OwnedSemaphorePermit, Status> {
        let is_live = |_: &String, kept: &mut Kept| kept.used.elapsed() <= self.idle_timeout;
        self.by_cookie.lock().retain(is_live);
        Arc::clone(&self.places).try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!(
                "this node is at its limit of {} sessions (--max-sessions)",
                self.limit
            ))
        })
    }
}
