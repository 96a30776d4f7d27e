//! Services, forwards and the log level change while the daemon runs.

use std::os::unix::net::UnixDatagram;

use laslin_client::ErrorKind;
use rustix::process::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::harness::{Call, Daemon, Echo, Net, PATIENCE, within};
use crate::named::{add, fails, found, host, joined, token};

async fn offered(by: &Daemon, to: &Daemon) -> Vec<String> {
    to.client.services(by.id, PATIENCE).await.unwrap()
}

#[tokio::test]
async fn taking_a_right_away_ends_just_the_connections_that_relied_on_it() {
    let (net, echo) = (Net::small(), Echo::start().await);
    let hub = found(&net, "hub").await;
    hub.client
        .expose(&echo.service(), &["a", "B"])
        .await
        .unwrap();
    let (a, b) = (add(&net, &hub, "a").await, add(&net, &hub, "b").await);
    let (mut kept, cut) = (
        Call::open(&a, &hub).await.unwrap(),
        Call::open(&b, &hub).await.unwrap(),
    );

    hub.client.expose(&echo.service(), &["a"]).await.unwrap();
    cut.breaks().await;
    hub.logged("a change of the settings reset 1 forwarded connection")
        .await;
    kept.echoes().await;
    fails(
        Call::open(&b, &hub).await,
        ErrorKind::Refused,
        "offers no service",
    );
    assert_eq!(
        (offered(&hub, &a).await, offered(&hub, &b).await),
        (vec!["echo".into()], vec![])
    );

    hub.client.unexpose("echo").await.unwrap();
    kept.breaks().await;
    fails(
        hub.client.unexpose("echo").await,
        ErrorKind::Invalid,
        "no service named",
    );
    hub.client.expose(&echo.service(), &[]).await.unwrap();
    Call::open(&b, &hub).await.unwrap();
    // What was cut off earlier does not count against the stop.
    hub.stop().await;
}

#[tokio::test]
async fn changes_outlast_a_restart_until_the_settings_say_something_new() {
    let net = Net::small();
    let launch = net
        .node(1)
        .set("--expose", "ssh,http")
        .set("--allow", "ssh=1;http=1");
    let daemon = launch.clone().start().await;
    fails(
        daemon.client.expose("web=80", &[]).await,
        ErrorKind::Invalid,
        "open network",
    );
    fails(
        daemon.client.expose("web=80", &["bob"]).await,
        ErrorKind::Invalid,
        "such as 42",
    );
    fails(
        daemon.client.expose("web", &["1"]).await,
        ErrorKind::Invalid,
        "well-known",
    );
    daemon.client.expose("web=80", &["*"]).await.unwrap();
    daemon.client.unexpose("ssh").await.unwrap();
    daemon.kill().await;
    let daemon = launch.clone().start().await;
    assert_eq!(offered(&daemon, &daemon).await, ["http", "web"]);
    daemon.stop().await;
    let daemon = launch
        .set("--expose", "ssh=2222,http,web=80")
        .also("--allow", "web=2")
        .start()
        .await;
    let other = net.node(2).via(&daemon).start().await;
    assert_eq!(offered(&daemon, &other).await, ["web"]);
    assert_eq!(offered(&daemon, &daemon).await, ["http", "ssh", "web"]);
}

#[tokio::test]
async fn a_service_for_every_member_is_not_offered_once_the_network_is_open() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    hub.client.expose("ssh", &[]).await.unwrap();
    hub.stop().await;
    std::fs::remove_file(hub.launch.data_dir().join("network.toml")).unwrap();
    let open = hub.launch.clone().without("--init").start().await;
    open.logged("not offering ssh").await;
    assert!(offered(&open, &open).await.is_empty());
}

#[tokio::test]
async fn a_reload_changes_what_it_can_and_a_broken_file_nothing() {
    let (net, echo) = (Net::small(), Echo::start().await);
    let hub = host(&net)
        .set("--init", "hub")
        .set("--expose", echo.service())
        .start()
        .await;
    let (port, taken) = (net.port(), echo.port);
    let config = |text: &str| net.write("config", text);
    let launch = host(&net).set("--config", config(""));
    let laptop = joined(launch.set("--join", token(&hub, "laptop").await)).await;

    let good = format!("expose = ['ssh']\n[forward]\n{port} = 'HUB/echo'\n");
    config(&format!("log-level = 'debug'\nmax-height = 9\n{good}"));
    let reloaded = laptop.client.reload().await.unwrap();
    assert_eq!(reloaded.need_restart, ["max-height"]);
    assert_eq!(reloaded.changes.len(), 3, "{reloaded:?}");
    let mut socket = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    let mut echoes = async || {
        socket.write_u8(7).await?;
        within("an echo", socket.read_u8()).await
    };
    assert_eq!(echoes().await.unwrap(), 7);

    for (broken, kind, words) in [
        ("expose = [".to_owned(), ErrorKind::Invalid, "line 1"),
        (
            "allow = 'web=hub'".into(),
            ErrorKind::Invalid,
            "no --expose web",
        ),
        (
            format!("forward = '{taken}=hub/echo'"),
            ErrorKind::Aborted,
            "cannot listen",
        ),
    ] {
        config(&broken);
        fails(laptop.client.reload().await, kind, words);
        assert_eq!(offered(&laptop, &hub).await, ["ssh"]);
        assert_eq!(echoes().await.unwrap(), 7);
    }

    config("log-level = 'debug'");
    laptop.signal(Signal::HUP);
    laptop.logged("no longer offering ssh").await;
    echoes().await.unwrap_err();
    TcpStream::connect(("127.0.0.1", port)).await.unwrap_err();
    hub.stop().await;
    laptop.logged("DEBUG").await;
}

#[tokio::test]
async fn a_service_manager_hears_when_the_api_answers() {
    let net = Net::small();
    let manager = UnixDatagram::bind(net.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let launch = net
        .derived()
        .env("NOTIFY_SOCKET", net.path("notify").display());
    let (_process, mut said) = (launch.spawn(), [0; 64]);
    let length = manager.recv(&mut said).unwrap();
    assert_eq!(&said[..length], b"READY=1");
    let endpoint = laslin_client::Endpoint::data_dir(launch.data_dir());
    let client = laslin_client::Client::connect(&endpoint).await.unwrap();
    client.status().await.unwrap();
}
