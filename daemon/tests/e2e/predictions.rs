//! Predictions from a flag, a file and a web server.

use std::sync::Arc;
use std::time::Duration;

use futures_rustls::TlsAcceptor;
use laslin_client::Status;
use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::compat::{FuturesAsyncReadCompatExt, TokioAsyncReadCompatExt};

use crate::config::as_people_save;
use crate::harness::{Daemon, Launch, Net, PATIENCE, exact, holds};

fn reading(launch: Launch, source: &str) -> Launch {
    let launch = launch.set("--prediction", source);
    launch.set("--prediction-refresh", "100ms")
}

async fn takes(daemon: &Daemon, due: u32) -> Status {
    let good = |status: &Status| status.prediction == due && status.prediction_error.is_none();
    daemon.reaches(&format!("prediction {due}"), good).await
}

async fn keeps(daemon: &Daemon, last: u32, why: &str) -> Status {
    let explained = |error: &String| error.contains(why);
    let status = daemon.reaches(why, |s| s.prediction_error.iter().any(explained));
    let status = status.await;
    assert_eq!(status.prediction, last);
    daemon.logged(why).await;
    status
}

#[tokio::test]
async fn predictions_are_clamped_and_the_fraction_stays() {
    let net = Net::small();
    let launch = net.node(1).set("--max-height", 4);
    let daemon = launch.set("--prediction", 1000).start().await;
    let before = takes(&daemon, 4).await;
    for (asked, due) in [(-3, 1), (3, 3), (i64::MAX, 4)] {
        let status = daemon.client.predict(asked).await.unwrap();
        assert_eq!(status.prediction, due);
        assert_eq!(status.height - f64::from(due), before.height - 4.0);
    }
}

#[tokio::test]
async fn editing_a_prediction_file_moves_the_node() {
    let net = Net::small();
    let file = net.path("heights").display().to_string();
    let end = |id| net.node(id).set("--prediction", 3);
    let middle = reading(net.node(2), &file);
    let daemons = net.overlay([end(1), middle, end(3)]).await;
    let middle = &daemons[1];
    keeps(middle, 1, "heights").await;

    let plan = r#"{"version": 1, "max_height": 7, "exact": true,
                   "nodes": [{"label": "db", "id": "2", "height": 6}]}"#;
    for (text, due, hops) in [("5", 5, 2), ("1,7\n2,2\n", 2, 1), (plan, 6, 2)] {
        net.write("heights", text);
        assert_eq!(takes(middle, due).await.prediction_source, file);
        let path = exact(&daemons).await.path(daemons[0].id, daemons[2].id);
        assert_eq!(path.len() - 1, hops);
    }
    for (text, why) in [("", "empty"), ("tall", "tall"), ("1,7\n", "id 2")] {
        net.write("heights", text);
        keeps(middle, 6, why).await;
    }
    for due in 1..=5 {
        let saved = as_people_save(&format!("id,height\n1,7\n2,{due}"));
        net.write("heights", &saved[due as usize - 1]);
        takes(middle, due).await;
    }
}

#[tokio::test]
async fn a_prediction_set_by_hand_holds_until_the_source_changes() {
    let net = Net::small();
    let daemon = reading(net.node(1), &net.write("height", "2"));
    let daemon = daemon.start().await;
    takes(&daemon, 2).await;
    daemon.client.predict(5).await.unwrap();
    let unchanged = async || assert_eq!(daemon.status().await.prediction, 5);
    holds(Duration::from_millis(500), unchanged).await;
    net.write("height", "3");
    takes(&daemon, 3).await;
}

#[derive(Clone, Copy)]
enum Reply {
    Body(&'static str),
    ServerError,
    NotHttp,
    CutShort,
    Silence,
    Trickle,
    Endless,
}

async fn answer(socket: impl AsyncRead + AsyncWrite + Unpin, reply: Reply) -> std::io::Result<()> {
    let mut lines = BufReader::new(socket).lines();
    while lines.next_line().await?.is_some_and(|l| !l.is_empty()) {}
    let mut socket = lines.into_inner();
    let ok = "HTTP/1.1 200 OK\r\nConnection: close\r\n";
    let start = match reply {
        Reply::Body(body) => format!("{ok}Content-Length: {}\r\n\r\n{body}", body.len()),
        Reply::ServerError => "HTTP/1.1 500 Oops\r\nContent-Length: 1\r\n\r\n7".into(),
        Reply::NotHttp => "7\r\n\r\n".into(),
        Reply::CutShort => format!("{ok}Content-Length: 2\r\n\r\n7"),
        Reply::Silence => String::new(),
        Reply::Trickle | Reply::Endless => format!("{ok}\r\n7"),
    };
    socket.write_all(start.as_bytes()).await?;
    let (bytes, gap, rounds) = match reply {
        Reply::Silence => (0, PATIENCE, 1),
        Reply::Trickle => (1, PATIENCE / 600, 600),
        Reply::Endless => (1 << 20, Duration::ZERO, 1024),
        _ => return socket.shutdown().await,
    };
    for _ in 0..rounds {
        socket.write_all(&vec![b' '; bytes]).await?;
        tokio::time::sleep(gap).await;
    }
    Ok(())
}

/// A web server on loopback whose reply the test can change.
async fn serve(first: Reply, tls: Option<TlsAcceptor>) -> (u16, watch::Sender<Reply>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let (control, replies) = watch::channel(first);
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let (reply, tls) = (*replies.borrow(), tls.clone());
            tokio::spawn(async move {
                match tls {
                    Some(tls) => answer(tls.accept(socket.compat()).await?.compat(), reply).await,
                    None => answer(socket, reply).await,
                }
            });
        }
    });
    (port, control)
}

#[tokio::test]
async fn a_misbehaving_web_server_leaves_the_last_prediction_and_status_says_why() {
    let net = Net::small();
    let faults = [
        (Reply::ServerError, "HTTP status 500"),
        (Reply::Body("<html>\x1b[2J"), "<html>"),
        (Reply::NotHttp, "HTTP"),
        (Reply::CutShort, "disconnected"),
        (Reply::Silence, "timed out"),
        (Reply::Trickle, "timed out"),
        (Reply::Endless, "larger than 16.0 MiB"),
    ];
    let cases = faults.map(async |(fault, why)| {
        let (port, server) = serve(Reply::Body("4\n"), None).await;
        let url = format!("http://127.0.0.1:{port}/height");
        let daemon = reading(net.derived(), &url).start().await;
        assert_eq!(takes(&daemon, 4).await.prediction_source, url);

        server.send_replace(fault);
        let status = keeps(&daemon, 4, why).await;
        assert!(!status.prediction_age.is_zero());
        assert!(!daemon.log().contains('\x1b'));
        assert!(daemon.peak_resident() < 150 << 20);
        assert!(daemon.metric("laslin_prediction_failures_total").await > 0.0);

        server.send_replace(Reply::Body("2"));
        takes(&daemon, 2).await;
    });
    futures::future::join_all(cases).await;
}

#[tokio::test]
async fn a_silent_web_server_holds_up_neither_the_join_nor_the_exit() {
    let net = Net::small();
    let server = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = server.local_addr().unwrap().port();
    let url = format!("http://user:password@127.0.0.1:{port}/");
    let daemons = net.overlay([net.node(1), reading(net.node(2), &url)]).await;
    // The first attempt is still waiting for the server. A join that had waited for it would
    // have come after the daemon gave up and closed that connection.
    let mut first = server.accept().await.unwrap().0.into_std().unwrap();
    let still_open = std::io::copy(&mut first, &mut std::io::sink()).map_err(|error| error.kind());
    assert_eq!(still_open, Err(std::io::ErrorKind::WouldBlock));
    let status = keeps(&daemons[1], 1, "timed out").await;
    daemons[1].stop().await;
    assert!(!format!("{status:?} {}", daemons[1].log()).contains("password"));
}

// Elsewhere the system's roots cannot be replaced through a variable.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn https_works_with_a_trusted_certificate_and_only_then() {
    let net = Net::small();
    let [ours, other] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    let key = PrivatePkcs8KeyDer::from(ours.key_pair.serialize_der());
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![ours.cert.der().clone()], key.into());
    let tls = TlsAcceptor::from(Arc::new(config.unwrap()));
    let (port, _server) = serve(Reply::Body("6"), Some(tls)).await;

    let trusting = |name, pem: String| {
        let launch = net.derived().env("SSL_CERT_FILE", net.write(name, pem));
        reading(launch, &format!("https://127.0.0.1:{port}/")).start()
    };
    takes(&trusting("ours.pem", ours.cert.pem()).await, 6).await;
    let wary = trusting("other.pem", other.cert.pem()).await;
    keeps(&wary, 1, "certificate").await;
}
