//! `init`, `join`, `invite`, `revoke`, `members` and `hosts`: who is in a network.

use std::io::{self, IsTerminal};
use std::net::Ipv6Addr;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use laslin_client::{Host, Id, Revoked, Role, Status};
use laslin_proto::api::DOMAIN;
use serde::Serialize;
use serde_json::json;

use crate::daemon::Daemon;
use crate::output::{self, Escaped, Text};
use crate::{input, status, values};

/// A file with an invite: a whole mail fits.
const MAX_INVITE_FILE: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct InitArgs {
    /// This host's name in the new network
    name: String,
}

#[derive(clap::Args)]
pub struct JoinArgs {
    /// What `laslinctl invite` printed, a file that holds it, or - for standard input
    #[arg(env = "LASLIN_JOIN", hide_env_values = true, default_value = "-")]
    invite: Vec<String>,

    /// How long to wait; the daemon keeps trying after that
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = values::timeout)]
    timeout: Duration,
}

#[derive(clap::Args)]
pub struct InviteArgs {
    /// The new host's name: letters, digits and hyphens
    name: String,

    /// How long the invite lasts, up to a year
    #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = values::lifetime)]
    expires: Duration,
}

#[derive(clap::Args)]
pub struct RevokeArgs {
    /// A member, or a name that is invited
    name: String,
}

#[derive(clap::Args)]
pub struct MembersArgs {
    /// How long to wait for any one node
    #[arg(long, value_name = "DURATION", default_value = "3s", value_parser = values::timeout)]
    timeout: Duration,
}

pub async fn init(args: InitArgs, daemon: &Daemon, json: bool) -> Result<()> {
    let status = daemon.connect_or_start().await?.init(&args.name).await?;
    let next = "add a host with `laslinctl invite NAME`";
    entered(&status, next, daemon, json).await
}

pub async fn join(args: JoinArgs, daemon: &Daemon, json: bool) -> Result<()> {
    let given = args.invite.join(" ");
    let text = match Path::new(&given) {
        _ if given == "-" => {
            if io::stdin().is_terminal() {
                output::note("paste the invite, and end it with Enter and Ctrl-D");
            }
            input::text_stdin(MAX_INVITE_FILE)?
        }
        path if path.exists() => input::text_file(path, MAX_INVITE_FILE)?,
        _ => given,
    };
    let client = daemon.connect_or_start().await?;
    let status = client.join(&text, args.timeout).await?;
    entered(
        &status,
        "`laslinctl members` lists the others",
        daemon,
        json,
    )
    .await
}

async fn entered(status: &Status, next: &str, daemon: &Daemon, json: bool) -> Result<()> {
    if json {
        // The earlier connection was to the node that has stopped.
        let names = daemon.connect().await?.names().await?;
        return status::print_json(status, &names);
    }
    let name = status.name.as_deref().unwrap_or_default();
    output::line(format_args!(
        "this host is {name} in a named network; {next}"
    ))
}

pub async fn invite(args: InviteArgs, daemon: &Daemon, json: bool) -> Result<()> {
    let client = daemon.connect().await?;
    let invite = client.invite(&args.name, args.expires).await?;
    let (name, token) = (&invite.name, &invite.token);
    if json {
        return output::json(
            &json!({ "name": name, "invite": token, "addresses": invite.addresses }),
        );
    }
    let mut hosts = Vec::from_iter(
        invite
            .addresses
            .iter()
            .filter_map(|it| it.split('/').nth(2)),
    );
    let mut seen = std::collections::HashSet::new();
    hosts.retain(|host| seen.insert(*host));
    let (hosts, lifetime) = (hosts.join(" or "), humantime::format_duration(args.expires));
    output::note(format_args!(
        "run this on {name}, which must be able to reach {hosts}; it works once, within {lifetime}"
    ));
    output::line(format_args!("laslind --join {}", Escaped::line(token)))?;
    output::note("where the package is installed, give the same invite to `sudo laslinctl join`");
    Ok(())
}

pub async fn revoke(args: RevokeArgs, daemon: &Daemon, json: bool) -> Result<()> {
    let found = daemon.connect().await?.revoke(&args.name).await?;
    let name = args.name.trim().to_ascii_lowercase();
    let (kind, line) = match found {
        Revoked::Member => ("member", format!("revoked {name}, which is now shut out")),
        Revoked::Invite => ("invite", format!("canceled the invite for {name}")),
        _ => ("nothing", format!("{name} was already revoked")),
    };
    match json {
        true => output::json(&json!({ "name": name, "revoked": kind })),
        false => output::line(line),
    }
}

#[derive(Serialize)]
struct HostReport<'a> {
    name: Option<&'a str>,
    id: Text<Id>,
    role: Option<Text<Role>>,
    address: Option<&'a str>,
    ip: Option<Ipv6Addr>,
}

pub async fn members(args: MembersArgs, daemon: &Daemon, json: bool) -> Result<()> {
    let hosts = daemon.connect().await?.members(args.timeout).await?;
    if json {
        let reports = hosts.iter().map(|host| HostReport {
            name: host.name.as_deref(),
            id: Text(host.id),
            role: host.role.map(Text),
            address: host.address.as_deref(),
            ip: host.ip,
        });
        let (members, absent): (Vec<_>, Vec<_>) = reports.partition(|host| host.role.is_some());
        return output::json(&json!({ "members": members, "absent": absent }));
    }
    let row = |host: &Host| {
        [
            host.name.as_deref().unwrap_or("-").to_owned(),
            host.id.to_string(),
            host.role.map_or("absent".into(), |role| role.to_string()),
            Escaped::line(host.address.as_deref().unwrap_or("-")).to_string(),
        ]
    };
    let mut rows = vec![["NAME", "ID", "ROLE", "ADDRESS"].map(String::from)];
    rows.extend(hosts.iter().map(row));
    output::line(output::table(&rows))
}

pub async fn hosts(args: MembersArgs, daemon: &Daemon, json: bool) -> Result<()> {
    let members = daemon.connect().await?.members(args.timeout).await?;
    let entries = members.iter().filter_map(|host| {
        let label = host.name.clone().unwrap_or(host.id.to_string());
        let mut names = vec![format!("{label}.{DOMAIN}")];
        // A bare number would be read as an IPv4 address, and localhost must stay this host.
        let is_word = host.name.is_some() && label.parse::<Id>().is_err();
        let is_reserved = label == "localhost" || label.starts_with("ip6-");
        names.extend((is_word && !is_reserved).then_some(label));
        Some((host.ip?, names))
    });
    if json {
        let hosts = entries.map(|(ip, names)| json!({ "ip": ip, "names": names }));
        return output::json(&json!({ "hosts": Vec::from_iter(hosts) }));
    }
    let lines = entries.map(|(ip, names)| format!("{ip} {}", names.join(" ")));
    output::line(Vec::from_iter(lines).join("\n"))
}
