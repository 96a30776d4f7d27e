//! Hosts with odd networks, names and disks, each made of namespaces that have no way out.
//!
//! Where this user may not make namespaces, or there is no `ip`, these tests say so and pass, unless
//! the variable `CI` is set. Any other failure of a host's setup fails its test.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use laslin_client::State;

use crate::harness::{Daemon, Launch, Net, exact, patient, within};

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
            let _ = writeln!(std::io::stderr(), "NOT RUN: {lack}");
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

    fn enter(&self) -> Vec<String> {
        let enter = format!("nsenter -t {} -U -n -m --preserve-credentials", self.0.id());
        enter.split(' ').map(String::from).collect()
    }

    /// Runs a daemon here, with the default listen addresses.
    fn run(&self, launch: Launch) -> Launch {
        let launch = launch.under(self.enter());
        launch.without("--listen").without("--metrics")
    }

    /// Runs a daemon in a network namespace that the setup made with `ip netns add`.
    fn run_in(&self, namespace: &str, launch: Launch) -> Launch {
        let inner = ["nsenter".into(), format!("--net=/run/netns/{namespace}")];
        self.run(launch)
            .under([self.enter(), inner.into()].concat())
    }

    fn change(&self, script: &str) {
        let (enter, script) = (self.enter(), format!("PATH=$PATH:/sbin; {script}"));
        let mut shell = Command::new(&enter[0]);
        shell.args(&enter[1..]).args(["sh", "-ec", &script]);
        assert!(shell.status().unwrap().success(), "cannot `{script}`");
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
                 ip link set dev a up; ip link set dev b up";
    let Some(host) = Host::new(&net, setup) else {
        return;
    };
    let elsewhere = |id| {
        host.run(net.node(id))
            .set("--listen", crate::harness::tcp(0))
    };
    let mut daemons = net.overlay([elsewhere(1), host.run(net.node(2))]).await;
    let status = daemons[1].status().await;
    let dialable = ["tcp/7420", "udp/7420/quic-v1"]
        .map(|port| format!("/ip4/192.0.2.7/{port}/p2p/{}", status.peer_id));
    assert_eq!(status.addresses, dialable);

    // Nobody can dial the third node, so it links only if it learns that address.
    let third = elsewhere(3)
        .set("--advertise", crate::harness::tcp(1))
        .set("--role", "member");
    daemons.push(third.via(&daemons[0]).start().await);
    let link = &exact(&daemons).await.nodes[2].neighbors;
    assert!(
        link.last().unwrap().address.contains("192.0.2.7"),
        "{link:?}"
    );
}

#[tokio::test]
async fn real_addresses_come_before_bridges_and_changes_are_followed() {
    let net = Net::small();
    let setup = "for n in 1 2 3 4 5 6 7 8 9; do ip link add br$n up type bridge; \
                 ip address add 172.17.$n.1/24 dev br$n; done; \
                 ip link add name a type veth peer name b; \
                 ip link set dev a up; ip link set dev b up; \
                 ip address add 192.0.2.7/24 dev a";
    let Some(host) = Host::new(&net, setup) else {
        return;
    };
    let daemon = host.run(net.node(1)).start().await;
    let leads = async |ip: &str| {
        let status = daemon.reaches(ip, |status| status.addresses[0].contains(ip));
        assert_eq!(status.await.addresses.len(), 8);
    };
    leads("/192.0.2.7/").await;
    host.change("ip address add 10.0.0.1 peer 10.0.0.2 dev b; ip route add default via 10.0.0.2");
    leads("/10.0.0.1/").await;
    host.change("ip route replace default dev br9");
    leads("/172.17.9.1/").await;
}

/// The namespaces `n1` and `n2`, on a bridge. A bridge drops what is too large and tells nobody.
const TWO_ON_A_BRIDGE: &str = "mount -t tmpfs none /run; ip link add lan up type bridge; \
    for n in 1 2; do ip netns add n$n; ip link add port$n type veth peer name eth0 netns n$n; \
    ip link set port$n master lan up; ip -n n$n link set lo up; \
    ip -n n$n link set eth0 gso_max_segs 1 up; ip -n n$n address add 192.0.2.$n/24 dev eth0; \
    ip -n n$n address add fd00::$n/64 dev eth0 nodad; done";

#[tokio::test]
async fn links_start_and_go_on_where_large_packets_vanish() {
    for prefix in ["/ip4/192.0.2.", "/ip6/fd00::"] {
        for port in ["tcp/7420", "udp/7420/quic-v1"] {
            let net = Net::small();
            let Some(host) = Host::new(&net, TWO_ON_A_BRIDGE) else {
                return;
            };
            let at = |id, n| {
                let launch = host.run_in(&format!("n{n}"), net.node(id));
                launch.set("--listen", format!("{prefix}{n}/{port}"))
            };
            let exchange = async |a: &Daemon, b: &Daemon| {
                for (from, to) in [(a, b), (b, a)] {
                    let (message, options) = (vec![7; 300_000], patient());
                    let sent = from.client.send(to.id, message, &options);
                    within("a large message", sent).await.unwrap();
                }
            };
            let daemons = net.overlay([at(1, 1), at(2, 2)]).await;
            exchange(&daemons[0], &daemons[1]).await;
            host.change("ip link set port1 mtu 1280; ip link set port2 mtu 1280");
            exchange(&daemons[0], &daemons[1]).await;
            daemons[1].leave().await;
            let newcomer = at(3, 2).via(&daemons[0]).start().await;
            newcomer.joined().await;
            exchange(&daemons[0], &newcomer).await;
        }
    }
}

#[tokio::test]
async fn a_loopback_listener_does_not_keep_a_quic_dial_from_another_host() {
    let net = Net::small();
    let Some(host) = Host::new(&net, TWO_ON_A_BRIDGE) else {
        return;
    };
    let at = |id, namespace, ip| {
        let launch = host.run_in(namespace, net.node(id));
        launch.set("--listen", format!("/ip4/{ip}/udp/7420/quic-v1"))
    };
    let both = [
        at(1, "n1", "192.0.2.1"),
        at(2, "n2", "127.0.0.1").set("--role", "member"),
    ];
    let daemons = net.overlay(both).await;
    daemons[1].delivers_to(&daemons[0]).await;
}

#[tokio::test]
async fn a_host_that_starts_in_1970_links_over_tcp_and_quic_and_logs_no_keys() {
    for listen in ["/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"] {
        let net = Net::small();
        let source = net.write("slow_clock.c", include_str!("slow_clock.c"));
        let (library, keys) = (net.path("slow_clock.so"), net.path("keys"));
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let mut compiler = Command::new("cc");
        compiler.arg(format!("-DBEHIND={}L", now - 60));
        compiler.args(["-shared", "-fPIC", &source, "-o"]);
        assert!(compiler.arg(&library).status().unwrap().success());
        let at = |id| net.node(id).set("--listen", listen);
        let board = at(2).env("LD_PRELOAD", library.display());
        let board = board.env("SSLKEYLOGFILE", keys.display());
        let daemons = net.overlay([at(1), board, at(3)]).await;
        daemons[0].delivers_to(&daemons[1]).await;
        daemons[1].delivers_to(&daemons[2]).await;
        assert!(!keys.exists());
    }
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
