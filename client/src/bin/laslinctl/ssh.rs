//! `ssh`: runs ssh through the overlay.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};
use laslin_client::DEFAULT_TIMEOUT;
use laslin_proto::api::DOMAIN;

use crate::daemon::Daemon;
use crate::node::Node;
use crate::{exit, output};

const SERVICE: &str = "ssh";

#[derive(clap::Args)]
pub struct Args {
    /// Print lines for ~/.ssh/config, with which scp, rsync and git reach NAME.laslin.internal
    #[arg(long, conflicts_with = "words")]
    config: bool,

    /// The node, perhaps with a user. All that follows goes to ssh
    #[arg(value_names = ["[USER@]NODE", "ARGS"], num_args = 1.., trailing_var_arg = true)]
    #[arg(required_unless_present = "config")]
    words: Vec<OsString>,
}

pub async fn run(args: Args, daemon: &Daemon) -> Result<()> {
    let Some((destination, rest)) = args.words.split_first() else {
        let proxy = proxy_command(daemon, "%h")?;
        return output::line(format_args!("Host *.{DOMAIN}\n    ProxyCommand {proxy}"));
    };
    let destination = destination.to_string_lossy();
    let (user, node) = match destination.rsplit_once('@') {
        Some((user, node)) => (Some(user), node),
        None => (None, &*destination),
    };
    let node: Node = node.parse().map_err(exit::bad_input)?;
    // Asking first gives a clear error and exit code, where ssh would say that the connection closed.
    let (client, id) = daemon.connect_for(&node).await?;
    client.check_forward(id, SERVICE, DEFAULT_TIMEOUT).await?;
    let host = client.names().await?.show(id);

    let mut ssh = Command::new("ssh");
    // The host's key is known by the name that the config lines use, whichever way it is reached.
    ssh.arg(format!("-oHostKeyAlias={host}.{DOMAIN}"))
        .arg(format!(
            "-oProxyCommand={}",
            proxy_command(daemon, &id.to_string())?
        ))
        .arg(user.map_or(host.clone(), |user| format!("{user}@{host}")))
        .args(rest);
    Err(ssh.exec()).context("cannot run ssh; install an OpenSSH client")
}

/// The command by which ssh reaches `host` through the same daemon.
fn proxy_command(daemon: &Daemon, host: &str) -> Result<String> {
    let program = std::env::current_exe().context("cannot find laslinctl itself")?;
    let words = [program.into()].into_iter().chain(daemon.flags()?);
    let words = words.map(quoted).collect::<Result<Vec<_>>>()?;
    Ok(format!("{} forward - {host} {SERVICE}", words.join(" ")))
}

/// A word that comes through ssh's expansion of `%`, and then the shell, as it is.
fn quoted(word: OsString) -> Result<String> {
    let text = word
        .to_str()
        .filter(|text| !text.contains(char::is_control));
    let text = text.ok_or_else(|| exit::bad_input(format!("ssh cannot take the path {word:?}")))?;
    if text
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "/-_.:".contains(c))
    {
        return Ok(text.into());
    }
    Ok(format!(
        "'{}'",
        text.replace('\'', r"'\''").replace('%', "%%")
    ))
}
