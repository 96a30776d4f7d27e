//! Hosts with odd networks, names and disks, each made of namespaces that have no way out.
//!
//! Where this user may not make namespaces, or there is no `ip`, these tests say so and pass, unless
//! the variable `CI` is set. Any other failure of a host's setup fails its test.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use laslin_client::State;

use crate::harness::{Launch, Net, exact};

/// A user, network and mount namespace, held open by a process that waits for its input to close.
struct Host(Child);

impl Host {
    /// A host with loopback alone, on which the shell has run `setup`.
    fn new(net: &Net, setup: &str) -> Option<Self> {
        let unshare = |script: &str| {
            let script = format!("PATH=$PATH:/sbin; ip link set lo up; {script}");
            let mut command = Command::new("unshare");
            command.args(["--map-root-user", "--net", "--mount", "sh", "-ec", &script]);
            command
        };
        if !unshare("")
            .output()
            .is_ok_and(|output| output.status.success())
        {
            let lack = "this test needs `unshare`, `ip` and the right to make user namespaces";
            assert!(std::env::var_os("CI").is_none(), "{lack}");
            // Unlike `eprintln!`, this is shown for a test that passes.
            writeln!(std::io::stderr(), "NOT RUN: {lack}").unwrap();
            return None;
        }
        let host = unshare(&format!("{setup}; echo ready; read line"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .process_group(net.group())
            .spawn();
        let mut host = Self(host.unwrap());
        let said = BufReader::new(host.0.stdout.take().unwrap()).lines().next();
        assert!(said.is_some(), "cannot `{setup}` in a namespace");
        Some(host)
    }

    /// Runs a daemon here, with the default listen addresses.
    fn run(&self, launch: Launch) -> Launch {
        let enter = format!("nsenter -t {} -U -n -m --preserve-credentials", self.0.id());
        let launch = launch.under(enter.split(' ').map(String::from).collect());
        launch.without("--listen").without("--metrics")
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

#[tokio::test]
async fn the_default_addresses_work_without_ipv6_and_without_ipv4() {
    for (setup, left) in [
        ("ip -6 address flush dev lo", "/ip4/127.0.0.1"),
        ("ip -4 address flush dev lo", "/ip6/::1"),
    ] {
        let net = Net::small();
        let Some(host) = Host::new(&net, setup) else {
            return;
        };
        let second = host
            .run(net.node(2))
            .set("--listen", format!("{left}/tcp/0"));
        let daemons = net.overlay([host.run(net.node(1)), second]).await;
        assert_eq!(daemons[0].bare_address(), format!("{left}/tcp/7420"));
        daemons[1].delivers_to(&daemons[0]).await;
    }
}

#[tokio::test]
async fn a_wildcard_listener_is_known_by_an_address_that_can_be_dialed() {
    let net = Net::small();
    let setup = "ip link add name a type veth peer name b; ip address add 192.0.2.7/32 dev a; \
                 ip link set a up; ip link set b up";
    let Some(host) = Host::new(&net, setup) else {
        return;
    };
    let elsewhere = |id| {
        host.run(net.node(id))
            .set("--listen", crate::harness::tcp(0))
    };
    let mut daemons = net.overlay([elsewhere(1), host.run(net.node(2))]).await;
    let status = daemons[1].status().await;
    let dialable = format!("/ip4/192.0.2.7/tcp/7420/p2p/{}", status.peer_id);
    assert_eq!(status.addresses, [dialable]);

    // Nobody can dial the third node, so it links only if it learns that address.
    let third = elsewhere(3).set("--advertise", crate::harness::tcp(1));
    daemons.push(third.via(&daemons[0]).start().await);
    let link = &exact(&daemons).await.nodes[2].neighbors;
    assert!(
        link.last().unwrap().address.contains("192.0.2.7"),
        "{link:?}"
    );
}

#[tokio::test]
async fn a_bootstrap_name_is_resolved_again_on_every_attempt() {
    let net = Net::small();
    let hosts = net.write("hosts", "127.0.0.1 localhost\n");
    let sources = net.write("nsswitch.conf", "hosts: files\n");
    let setup =
        format!("mount --bind {hosts} /etc/hosts; mount --bind {sources} /etc/nsswitch.conf");
    let Some(host) = Host::new(&net, &setup) else {
        return;
    };
    let at = |id, ip| {
        host.run(net.node(id))
            .set("--listen", format!("/ip4/{ip}/tcp/7420"))
    };
    let seed = at(1, "127.0.0.3").start().await;
    let newcomer = at(2, "127.0.0.1").set("--bootstrap", "/dns4/seed.test/tcp/7420");
    let newcomer = newcomer.start().await;
    let stuck = async |words: &str| {
        let explained = |problem: &String| problem.contains("seed.test") && problem.contains(words);
        let status = newcomer.reaches(words, |s| s.problem.iter().any(explained));
        assert_eq!(status.await.state, State::Joining);
    };

    stuck("resolve").await;
    std::fs::write(&hosts, "127.0.0.2 seed.test\n").unwrap();
    stuck("refused").await;
    std::fs::write(&hosts, "127.0.0.3 seed.test\n").unwrap();
    exact([&seed, &newcomer]).await;
}

#[tokio::test]
async fn a_read_only_data_directory_is_named_with_the_cure() {
    let net = Net::small();
    let launch = net.derived();
    let dir = launch.data_dir().display().to_string();
    let setup = format!("mkdir {dir}; mount -t tmpfs -o ro,mode=700 none {dir}");
    if let Some(host) = Host::new(&net, &setup) {
        host.run(launch).refused(1, &[&dir, "--data-dir"]).await;
    }
}
