//! Telling systemd-resolved, where it runs, to ask us about our two zones and nothing else.

use std::net::SocketAddrV6;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, ensure};
use laslin_node::text::printable;
use laslin_proto::api::DOMAIN;
use tokio::process::Command;

use super::answer::reverse_zone;

const PATIENCE: Duration = Duration::from_secs(5);

/// Whether it runs, and sees our devices. In another network namespace it would take ours for one of its own.
pub fn is_running() -> bool {
    let [ours, its] =
        ["self", "1"].map(|pid| std::fs::read_link(format!("/proc/{pid}/ns/net")).ok());
    Path::new("/run/systemd/resolve").is_dir() && (its.is_none() || its == ours)
}

/// The entry goes away with the device.
pub async fn register(device: &str, server: SocketAddrV6) -> anyhow::Result<()> {
    let zones = [DOMAIN, &reverse_zone(*server.ip())].map(|zone| format!("~{zone}"));
    let server = match server.port() {
        53 => server.ip().to_string(),
        _ => server.to_string(),
    };
    // With its zones set first, the server never gets a query that is not ours.
    resolvectl(&["domain", device, &zones[0], &zones[1]]).await?;
    resolvectl(&["dns", device, &server]).await
}

/// For a prepared device, which stays.
pub async fn revert(device: &str) {
    let _ = resolvectl(&["revert", device]).await;
}

async fn resolvectl(words: &[&str]) -> anyhow::Result<()> {
    let mut command = Command::new("resolvectl");
    let run = command
        .args(words)
        .stdin(Stdio::null())
        .kill_on_drop(true)
        .output();
    let output = tokio::time::timeout(PATIENCE, run).await;
    let output = output
        .context("resolvectl does not answer")?
        .context("cannot run resolvectl")?;
    let complaint = printable(String::from_utf8_lossy(&output.stderr).trim());
    ensure!(output.status.success(), complaint);
    Ok(())
}
