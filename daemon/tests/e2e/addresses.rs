//! The short forms of addresses.

use crate::harness::{Daemon, Net, exact};

/// `HOST:PORT` of a daemon's first address.
fn short(daemon: &Daemon, host: &str) -> String {
    format!("{host}:{}", daemon.address.split('/').nth(4).unwrap())
}

#[tokio::test]
async fn a_short_bootstrap_reaches_either_transport_from_a_flag_a_variable_or_the_file() {
    for quic in [false, true] {
        let net = Net::small();
        let first = net.node(0);
        let first = if quic { first.quic() } else { first }.start().await;
        let address = short(&first, "127.0.0.1");
        let file = net.write("c.toml", format!("bootstrap = {address:?}"));
        let launches = [
            net.node(1).set("--bootstrap", &address),
            net.node(2)
                .env("LASLIN_BOOTSTRAP", short(&first, "localhost")),
            net.node(3).set("--config", file),
        ];
        let mut daemons = vec![first];
        for launch in launches {
            daemons.push(launch.start().await);
        }
        exact(&daemons).await;
    }
}

#[tokio::test]
async fn a_short_listen_serves_both_transports() {
    let net = Net::small();
    let first = net.node(0).set("--listen", "127.0.0.1:0").start().await;
    let addresses = first.status().await.addresses;
    let [tcp, quic] = &addresses[..] else {
        panic!("{addresses:?}");
    };
    assert!(tcp.contains("/tcp/") && quic.contains("/quic-v1/"));
    let by_tcp = net.node(1).set("--bootstrap", tcp).start().await;
    let by_quic = net.node(2).set("--bootstrap", quic).start().await;
    exact([&first, &by_tcp, &by_quic]).await;
}

#[tokio::test]
async fn a_short_advertise_names_only_the_transports_that_are_served() {
    let net = Net::small();
    let launch = net.node(0).set("--advertise", "127.0.0.1:1");
    let (tcp, quic) = ("/ip4/127.0.0.1/tcp/1", "/ip4/127.0.0.1/udp/1/quic-v1");
    for (launch, expected) in [
        (launch.clone(), &[tcp][..]),
        (launch.clone().quic(), &[quic]),
        (launch.set("--listen", "127.0.0.1:0"), &[tcp, quic]),
    ] {
        let daemon = launch.start().await;
        let status = daemon.status().await;
        let full = |address| format!("{address}/p2p/{}", status.peer_id);
        assert_eq!(status.addresses, Vec::from_iter(expected.iter().map(full)));
        daemon.stop().await;
    }
}
