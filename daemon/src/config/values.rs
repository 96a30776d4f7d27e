//! The values of flags. Each error shows a good one.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use laslin_node::{Id, RoleSetting, limits};

pub fn assigned_id(text: &str) -> Result<u64, &'static str> {
    let id = text
        .trim()
        .parse()
        .ok()
        .and_then(|id: Id| id.as_u128().try_into().ok());
    id.ok_or("expected a whole number from 0 to 2^64-1, such as 42")
}

pub fn role(text: &str) -> Result<RoleSetting, &'static str> {
    match text.trim().to_ascii_lowercase().as_str() {
        "auto" => Ok(RoleSetting::Auto),
        "member" => Ok(RoleSetting::Member),
        "leaf" => Ok(RoleSetting::Leaf),
        _ => Err("expected auto, member or leaf"),
    }
}

pub fn interval(text: &str) -> Result<Duration, &'static str> {
    let interval = humantime::parse_duration(text)
        .ok()
        .filter(|interval| limits::INTERVALS.contains(interval));
    interval.ok_or("expected a time from 100ms to 8h, with its unit, such as 60s or 5m")
}

pub fn inbox_size(text: &str) -> Result<usize, &'static str> {
    let size = text
        .parse()
        .ok()
        .map(|size: ByteSize| size.as_u64() as usize);
    size.filter(|size| limits::INBOX_SIZES.contains(size))
        .ok_or("expected a size from 1MiB to 2GiB, such as 128MiB")
}

pub fn host_and_port(text: &str) -> Result<String, &'static str> {
    let plain = |host: &str| {
        host.chars()
            .all(|c| c.is_ascii_alphanumeric() || "-._:[]%".contains(c))
    };
    match text.trim().rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && plain(host) && port.parse::<u16>().is_ok() => {
            Ok(text.trim().into())
        }
        _ => Err("expected HOST:PORT, such as 127.0.0.1:8080"),
    }
}

pub fn device_name(text: &str) -> Result<String, &'static str> {
    let (name, plain) = (text.trim(), |c: char| {
        c.is_ascii_alphanumeric() || "-_".contains(c)
    });
    let is_valid =
        name.len() <= 15 && name.starts_with(char::is_alphabetic) && name.chars().all(plain);
    is_valid
        .then(|| name.into())
        .ok_or("expected up to 15 letters, digits, - and _, such as laslin0")
}

/// Where the API is served.
#[derive(Debug, Clone)]
pub enum ApiAddress {
    Unix(PathBuf),
    Tcp(String),
}

impl FromStr for ApiAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let address = match text.strip_prefix("unix:") {
            Some(path) => (!path.is_empty()).then(|| Self::Unix(path.into())),
            None => host_and_port(text).ok().map(Self::Tcp),
        };
        address.ok_or("expected unix:PATH, such as unix:/run/laslin.sock, or HOST:PORT, such as 127.0.0.1:7421")
    }
}

/// The number of the group that has this name or number.
pub fn group(text: &str) -> Result<u32, &'static str> {
    let found = nix::unistd::Group::from_name(text.trim()).ok().flatten();
    let number = found
        .map(|group| group.gid.as_raw())
        .or(text.trim().parse().ok());
    number.ok_or("this host has no such group; `getent group` lists them")
}
