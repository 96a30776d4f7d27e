//! `laslinctl`: the command line of the LASLiN overlay.

mod daemon;
mod demand;
mod doctor;
mod exit;
mod forward;
mod input;
mod interrupt;
mod keygen;
mod manuals;
mod network;
mod node;
mod output;
mod packaged;
mod ping;
mod planning;
mod recv;
mod replay;
mod request;
mod send;
mod serve;
mod services;
mod ssh;
mod status;
mod system;
mod testnet;
mod topology;
mod trace;
mod values;

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use daemon::Daemon;

/// Talk to laslind, the daemon of the LASLiN overlay, and plan its heights
#[derive(Parser)]
#[command(name = "laslinctl", version, max_term_width = 100, after_help = exit::HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Print JSON, for scripts
    #[arg(long, global = true, help_heading = "Global options")]
    json: bool,

    #[command(flatten)]
    daemon: Daemon,
}

#[derive(Subcommand)]
enum Command {
    /// Show this node and its links
    Status(status::Args),
    /// Found a named network, on a daemon that is running and alone
    Init(network::InitArgs),
    /// Print the command that lets one new host into this named network
    Invite(network::InviteArgs),
    /// Enter a named network by an invite, on a daemon that is running and alone
    Join(network::JoinArgs),
    /// Shut a member out, or cancel its invite
    Revoke(network::RevokeArgs),
    /// List who is in the network
    Members(network::MembersArgs),
    /// Print lines for /etc/hosts, with the name and IP address of each node
    Hosts(network::MembersArgs),
    /// Run ssh to a node through the overlay
    Ssh(ssh::Args),
    /// Offer a local TCP service to other nodes, now and after a restart
    Expose(services::ExposeArgs),
    /// Withdraw a service, and end its connections
    Unexpose(services::UnexposeArgs),
    /// List the services that a node offers to this one
    Services(services::ListArgs),
    /// Have the daemon read its config file again
    Reload,
    /// Check how this node is connected, and name the cure for what is wrong
    Doctor,
    /// Send a message to a node
    Send(send::Args),
    /// Print messages as they come
    Recv(recv::Args),
    /// Send a request and print its answer
    Request(request::Args),
    /// Answer each request by running a command
    Serve(serve::Args),
    /// Carry a local port, or standard input and output, to a service on another node
    Forward(forward::Args),
    /// Measure round trips to a node
    Ping(ping::Args),
    /// Show the path to a node
    Trace(trace::Args),
    /// Show the whole overlay, as text, JSON, DOT or SVG
    Topology(topology::Args),
    /// Print measured traffic as src,dst,weight rows
    Demand(demand::Args),
    /// Set this node's prediction now
    Predict(status::PredictArgs),
    /// Leave the overlay; the daemon exits
    Leave,
    /// Run real daemons on loopback until Ctrl-C
    Testnet(testnet::Args),
    /// Choose the heights that give a demand the fewest hops
    Plan(planning::plan::Args),
    /// Show how a plan does on a demand, beside the baselines
    Cost(planning::cost::Args),
    /// Play a demand through real daemons, and compare the hops that it takes
    Replay(replay::Args),
    /// Print a made-up demand, to try plan and replay on
    Generate(planning::generate::Args),
    /// Run the experiments of the LASLiN paper
    Evaluate(planning::evaluate::Args),
    /// Write a new network key or API token to a file
    Keygen(keygen::Args),
    /// Print a completion script for a shell
    Completions(manuals::CompletionsArgs),
    /// Write the man pages to a directory
    Manpages(manuals::ManpagesArgs),
}

fn main() -> ExitCode {
    if let Some(code) = testnet::reap_if_asked() {
        return code;
    }
    let matches = Cli::command().get_matches();
    let mut cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    cli.daemon.prefer_flags(&matches);
    exit::report(run(cli))
}

fn run(cli: Cli) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .context("cannot start the runtime")?;
    let outcome = runtime.block_on(dispatch(cli));
    // A read from standard input cannot be canceled, and must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

async fn dispatch(cli: Cli) -> Result<()> {
    let (daemon, json) = (&cli.daemon, cli.json);
    match cli.command {
        Command::Status(args) => status::run(args, daemon, json).await,
        Command::Init(args) => network::init(args, daemon, json).await,
        Command::Invite(args) => network::invite(args, daemon, json).await,
        Command::Join(args) => network::join(args, daemon, json).await,
        Command::Revoke(args) => network::revoke(args, daemon, json).await,
        Command::Members(args) => network::members(args, daemon, json).await,
        Command::Hosts(args) => network::hosts(args, daemon, json).await,
        Command::Ssh(args) => ssh::run(args, daemon).await,
        Command::Expose(args) => services::expose(args, daemon, json).await,
        Command::Unexpose(args) => services::unexpose(args, daemon, json).await,
        Command::Services(args) => services::list(args, daemon, json).await,
        Command::Reload => services::reload(daemon, json).await,
        Command::Doctor => doctor::run(daemon, json).await,
        Command::Send(args) => send::run(args, daemon, json).await,
        Command::Recv(args) => recv::run(args, daemon, json).await,
        Command::Request(args) => request::run(args, daemon, json).await,
        Command::Serve(args) => serve::run(args, daemon, json).await,
        Command::Forward(args) => forward::run(args, daemon, json).await,
        Command::Ping(args) => ping::run(args, daemon, json).await,
        Command::Trace(args) => trace::run(args, daemon, json).await,
        Command::Topology(args) => topology::run(args, daemon, json).await,
        Command::Demand(args) => demand::run(args, daemon, json).await,
        Command::Predict(args) => status::predict(args, daemon, json).await,
        Command::Leave => status::leave(daemon, json).await,
        Command::Testnet(args) => testnet::run(args, json).await,
        Command::Plan(args) => planning::plan::run(&args, json),
        Command::Cost(args) => planning::cost::run(&args, json),
        Command::Replay(args) => replay::run(args, json).await,
        Command::Generate(args) => planning::generate::run(&args, json),
        Command::Evaluate(args) => planning::evaluate::run(&args, json),
        Command::Keygen(args) => keygen::run(&args, json),
        Command::Completions(args) => manuals::completions(&args, Cli::command()),
        Command::Manpages(args) => manuals::manpages(&args, Cli::command()),
    }
}
