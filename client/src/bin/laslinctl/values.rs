//! Parsers for arguments. Each error shows a good value.

use std::time::Duration;

use laslin_client::{MAX_NAME, MAX_TIMEOUT};

pub fn duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(duration) if duration <= MAX_TIMEOUT => Ok(duration),
        Ok(_) => Err("the longest duration is 24h".into()),
        Err(_) => Err("a duration is a number and a unit, such as 500ms, 10s or 5m".into()),
    }
}

pub fn timeout(text: &str) -> Result<Duration, String> {
    match duration(text)? {
        Duration::ZERO => Err("a timeout is longer than zero, such as 500ms or 10s".into()),
        timeout => Ok(timeout),
    }
}

/// How long an invite lasts. The daemon knows the longest.
pub fn lifetime(text: &str) -> Result<Duration, &'static str> {
    let lifetime = humantime::parse_duration(text)
        .ok()
        .filter(|time| !time.is_zero());
    lifetime.ok_or("a lifetime is a number above zero and a unit, such as 10m, 24h or 7d")
}

/// A topic or a service name.
pub fn name(text: &str) -> Result<String, String> {
    match text.len() {
        ..=MAX_NAME => Ok(text.to_owned()),
        length => Err(format!("a name holds up to {MAX_NAME} bytes, not {length}")),
    }
}

/// Whether `text` has the form HOST:PORT, with an IPv6 address in brackets.
pub fn is_host_and_port(text: &str) -> bool {
    let in_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
    text.parse::<std::net::SocketAddr>().is_ok()
        || text.split_once(':').is_some_and(|(host, port)| {
            !host.is_empty() && host.chars().all(in_name) && port.parse::<u16>().is_ok()
        })
}
