//! The daemon as a process on a real host: signals, the log's reader, limits, and lost data.

use std::fs;
use std::io::Read;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;

use futures::future::join_all;
use laslin_client::{ErrorKind, Id};
use laslin_proto::api::{HandoffReport, forward_request::Open};
use laslin_proto::handoff;
use rustix::process::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixStream};

use crate::harness::{Daemon, Launch, Net, PATIENCE, expect, patient, tcp, until, within};

/// Runs the daemon from a shell, after `setup`.
fn after(launch: Launch, setup: &str) -> Launch {
    let script = format!("{setup}; exec \"$@\"");
    launch.under(["sh", "-c", &script, "sh"].map(String::from).into())
}

#[tokio::test]
async fn no_catchable_signal_loses_a_message() {
    let net = Net::small();
    let daemon = net.node(1).start().await;
    daemon
        .client
        .send(daemon.id, "kept", &patient())
        .await
        .unwrap();
    for signal in [
        Signal::USR1,
        Signal::USR2,
        Signal::ALARM,
        Signal::XFSZ,
        Signal::HUP,
    ] {
        daemon.signal(signal);
    }
    daemon.logged("got SIGHUP").await;
    daemon.signal(Signal::QUIT);
    assert_eq!(daemon.exit().await.code(), Some(0));
    let again = daemon.launch.clone().start().await;
    assert_eq!(again.take(1).await[0].payload(), "kept".as_bytes());
}

#[tokio::test]
async fn a_stalled_or_closed_log_holds_up_neither_calls_nor_the_exit() {
    let net = Net::small();
    for stays_open in [true, false] {
        let path = net.path(&format!("log-{stays_open}"));
        let made = std::process::Command::new("mkfifo").arg(&path).status();
        assert!(made.unwrap().success());
        let nonblocking = rustix::fs::OFlags::NONBLOCK.bits() as i32;
        let mut options = fs::File::options();
        let pipe = options
            .read(true)
            .custom_flags(nonblocking)
            .open(&path)
            .unwrap();
        let launch = net.derived().set("--log-level", "trace");
        let daemon = after(launch, &format!("exec 2>'{}'", path.display()))
            .start()
            .await;
        let pipe = stays_open.then_some(pipe);
        for _ in 0..500 {
            daemon.status().await;
        }
        daemon.stop().await;
        if let Some(mut pipe) = pipe {
            let mut log = String::new();
            pipe.read_to_string(&mut log).unwrap();
            assert!(log.contains("started") && !log.contains("left the overlay"));
        }
    }
}

#[tokio::test]
async fn unread_messages_that_cannot_be_stored_are_counted_in_the_log_and_the_leave() {
    let net = Net::small();
    let daemon = net.node(1).start().await;
    for text in ["four", "seven.."] {
        daemon
            .client
            .send(daemon.id, text, &patient())
            .await
            .unwrap();
    }
    fs::create_dir(daemon.launch.data_dir().join("unread.bin.new")).unwrap();
    let words = "2 unread messages (11 bytes) are lost";
    let error = daemon.client.leave().await.unwrap_err();
    assert!(error.to_string().contains(words), "{error}");
    assert_eq!(daemon.exit().await.code(), Some(1));
    assert!(daemon.log().contains(words));
}

fn exposing(launch: Launch, service: &TcpListener) -> Launch {
    let expose = format!("app={}", service.local_addr().unwrap());
    launch.set("--expose", expose).set("--allow", "app=*")
}

#[tokio::test]
async fn a_stop_that_cuts_off_forwarded_data_exits_3() {
    let net = Net::small();
    let service = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let nodes = net
        .overlay([net.node(1), exposing(net.node(2), &service)])
        .await;
    let _unread = nodes[0]
        .client
        .forward(nodes[1].id, "app", PATIENCE)
        .await
        .unwrap();
    let mut socket = service.accept().await.unwrap().0;
    let block = vec![0; 1 << 20];
    let _ = until("the buffers to fill", async || {
        let write = tokio::time::timeout(PATIENCE / 60, socket.write_all(&block)).await;
        expect(write.is_err(), write)
    })
    .await;
    nodes[1].signal(Signal::TERM);
    assert_eq!(nodes[1].exit().await.code(), Some(3));
    nodes[1]
        .logged("reset 1 forwarded connection, and lost at least")
        .await;
}

/// Hands `count` new connections to `daemon`, and returns the channel and their clients' ends.
async fn hand_over(daemon: &Daemon, to: Id, count: usize) -> (UnixStream, Vec<TcpStream>) {
    let port = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let path = daemon.launch.data_dir().join("api.sock");
    let mut channel = UnixStream::connect(path).await.unwrap();
    let open = Open {
        to: to.to_string(),
        service: "app".into(),
        ..Open::default()
    };
    handoff::send_socket(&channel, port.as_fd()).await.unwrap();
    handoff::write_message(&mut channel, &open).await.unwrap();
    assert_eq!(channel.read_u8().await.unwrap(), handoff::MARK);
    let mut clients = Vec::new();
    for _ in 0..count {
        clients.push(
            TcpStream::connect(port.local_addr().unwrap())
                .await
                .unwrap(),
        );
        let socket = port.accept().await.unwrap().0;
        handoff::send_socket(&channel, socket.as_fd())
            .await
            .unwrap();
    }
    (channel, clients)
}

#[tokio::test]
async fn past_the_file_limit_connections_are_refused_and_the_rest_works() {
    let net = Net::small();
    let service = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let tight = after(exposing(net.node(1), &service), "ulimit -n 128");
    let nodes = net.overlay([tight, exposing(net.node(2), &service)]).await;
    let (mut channel, _clients) = hand_over(&nodes[0], nodes[1].id, 150).await;
    let words = "128 open files allows 96 forwarded connections";
    let report = within(
        "a report",
        handoff::read_message::<HandoffReport>(&mut channel),
    );
    assert!(report.await.unwrap().text.contains(words));
    let refused = nodes[1].client.forward(nodes[0].id, "app", PATIENCE).await;
    assert!(refused.unwrap_err().to_string().contains(words));

    let newcomer = net.node(0).via(&nodes[0]).start().await;
    newcomer.joined().await;
    newcomer.delivers_to(&nodes[0]).await;
    assert_eq!(nodes[0].get("/health").await.0, 200);
    assert!((1..=7).contains(&nodes[0].log().matches(words).count()));
}

#[tokio::test]
async fn a_burst_of_canceled_calls_spares_the_other_calls_of_its_connection() {
    let net = Net::small();
    let daemon = net.node(1).start().await;
    let mut server = daemon.client.serve("bystander").await.unwrap();
    // While the daemon is stopped, each call and its cancellation queue up together.
    daemon.signal(Signal::STOP);
    let calls = (0..200).map(|_| tokio::time::timeout(PATIENCE / 200, daemon.client.status()));
    assert!(join_all(calls).await.iter().all(Result::is_err));
    for _ in 0..100 {
        tokio::task::yield_now().await;
    }
    daemon.signal(Signal::CONT);
    let ask = daemon.client.request(daemon.id, "bystander", "?", PATIENCE);
    let answer = async { server.next().await.unwrap().answer("!").await.unwrap() };
    assert_eq!(tokio::join!(ask, answer).0.unwrap().payload, "!");
}

#[tokio::test]
async fn silent_clients_hold_up_neither_the_api_nor_a_health_check() {
    let net = Net::small();
    let port = net.port();
    let launch = net.node(1).set("--metrics", format!("127.0.0.1:{port}"));
    let daemon = launch.start().await;
    let path = daemon.launch.data_dir().join("api.sock");
    let mut silent = Vec::new();
    for _ in 0..100 {
        let api = UnixStream::connect(&path).await.unwrap();
        silent.push((api, TcpStream::connect(("127.0.0.1", port)).await.unwrap()));
    }
    let started = std::time::Instant::now();
    assert_eq!(daemon.get("/health").await.0, 200);
    assert!(started.elapsed().as_secs() < 5);
    let endpoint = laslin_client::Endpoint::unix(path);
    let client = laslin_client::Client::connect(&endpoint).await.unwrap();
    assert_eq!(client.status().await.unwrap().id, daemon.id);
}

#[tokio::test]
async fn calls_on_a_node_that_has_not_joined_say_so_and_why() {
    let net = Net::small();
    let dead = tcp(net.port());
    let daemon = net.node(1).set("--bootstrap", &dead).start().await;
    let explained = |problem: &String| problem.contains(&dead);
    daemon
        .reaches("a failed dial", |status| {
            status.problem.iter().any(explained)
        })
        .await;
    let (client, to, brief) = (&daemon.client, Id::assigned(2), PATIENCE / 200);
    let options = patient().timeout(brief);
    let mut sender = client.sender(to, &options).unwrap();
    sender.send("hello").await.unwrap();
    for error in [
        sender.finish().await.unwrap_err(),
        client.send(to, "hello", &options).await.unwrap_err(),
        client.request(to, "", "hello", brief).await.unwrap_err(),
        client.ping(to, brief).await.unwrap_err(),
        client.trace(to, brief).await.unwrap_err(),
        client.forward(to, "app", brief).await.unwrap_err(),
    ] {
        let text = error.to_string();
        assert!(
            text.contains("has not joined") && explained(&text),
            "{text}"
        );
        assert_eq!(error.kind(), ErrorKind::TimedOut);
    }
}

/// Passes connections from a new port on to `port`, at about 200 kB/s in each direction.
async fn slow_line(port: u16) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let entrance = listener.local_addr().unwrap().port();
    tokio::spawn(async move {
        while let Ok((near, _)) = listener.accept().await {
            let far = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
            let (near, far) = (near.into_split(), far.into_split());
            for (mut from, mut to) in [(near.0, far.1), (far.0, near.1)] {
                tokio::spawn(async move {
                    let mut buffer = [0; 4000];
                    while let Ok(count @ 1..) = from.read(&mut buffer).await
                        && to.write_all(&buffer[..count]).await.is_ok()
                    {
                        tokio::time::sleep(Duration::from_micros(5 * count as u64)).await;
                    }
                });
            }
        }
    });
    entrance
}

#[tokio::test]
async fn the_library_waits_for_a_send_that_makes_progress_but_not_for_a_frozen_daemon() {
    let net = Net::small();
    let mut launches = Vec::new();
    for id in [1, 2] {
        let port = net.port();
        let launch = net.node(id).set("--listen", tcp(port));
        launches.push(launch.set("--advertise", tcp(slow_line(port).await)));
    }
    let nodes = net.overlay(launches).await;
    let (from, to) = (&nodes[0], nodes[1].id);
    let options = patient().timeout(Duration::from_secs(3));
    let started = std::time::Instant::now();
    from.client
        .send(to, vec![0; 1_600_000], &options)
        .await
        .unwrap();
    assert!(started.elapsed() > Duration::from_secs(7));

    from.signal(Signal::STOP);
    let error = from.client.send(to, "hello", &options).await.unwrap_err();
    assert!(error.to_string().contains("daemon itself"), "{error}");
}
