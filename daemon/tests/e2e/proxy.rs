//! `--proxy`, as SOCKS5 and HTTP clients meet it.

use rustix::process::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::harness::{Daemon, Echo, Net, within};
use crate::named::{found, host, joined, token};

/// A network with `hub`, which exposes an echo, and a member that runs a proxy.
struct Proxy {
    hub: Daemon,
    echo: Echo,
    port: u16,
    _laptop: Daemon,
}

impl Proxy {
    async fn start(net: &Net) -> Self {
        let (hub, echo, port) = (found(net, "hub").await, Echo::start().await, net.port());
        hub.client
            .expose(&echo.service(), &["laptop"])
            .await
            .unwrap();
        let laptop = host(net).set("--join", token(&hub, "laptop").await);
        let _laptop = joined(laptop.set("--proxy", port)).await;
        Self {
            hub,
            echo,
            port,
            _laptop,
        }
    }

    async fn send(&self, request: &[u8]) -> TcpStream {
        let mut socket = TcpStream::connect(("127.0.0.1", self.port)).await.unwrap();
        socket.write_all(request).await.unwrap();
        socket
    }

    /// The code of the reply, and the connection.
    async fn socks(&self, host: &str, port: u16) -> (u8, TcpStream) {
        let mut socket = self.send(&[5, 1, 0]).await;
        assert_eq!(socket.read_u16().await.unwrap(), 0x0500);
        let request = [
            &[5, 1, 0, 3, host.len() as u8],
            host.as_bytes(),
            &port.to_be_bytes(),
        ];
        socket.write_all(&request.concat()).await.unwrap();
        let mut reply = [0; 10];
        within("a reply", socket.read_exact(&mut reply))
            .await
            .unwrap();
        (reply[1], socket)
    }

    /// The status of the reply, and the connection.
    async fn connect(&self, host: &str, port: u16) -> (u16, TcpStream) {
        let request = format!("CONNECT {host}:{port} HTTP/1.1\r\n\r\n");
        let mut socket = self.send(request.as_bytes()).await;
        (head(&mut socket).await[9..12].parse().unwrap(), socket)
    }

    async fn refuses(&self, host: &str, port: u16) -> (u8, u16) {
        let (socks, http) = tokio::join!(self.socks(host, port), self.connect(host, port));
        (socks.0, http.0)
    }
}

async fn head(socket: &mut TcpStream) -> String {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        head.push(within("a header", socket.read_u8()).await.unwrap().into());
    }
    head
}

async fn rest(socket: &mut TcpStream) -> String {
    let mut text = String::new();
    within("the end", socket.read_to_string(&mut text))
        .await
        .unwrap();
    text
}

#[tokio::test]
async fn both_protocols_reach_an_exposed_port_by_name_id_and_address() {
    let net = Net::small();
    let proxy = Proxy::start(&net).await;
    let address = format!("[{}]", proxy.hub.status().await.ip.unwrap());
    let by_id = format!("{}.laslin.internal", proxy.hub.id);
    for host in [
        "hub.laslin.internal",
        "HUB.Laslin.Internal.",
        "hub",
        &by_id,
        &address,
    ] {
        let (code, by_socks) = proxy.socks(host, proxy.echo.port).await;
        let (status, by_http) = proxy.connect(host, proxy.echo.port).await;
        assert_eq!((code, status), (0, 200), "{host}");
        for mut socket in [by_socks, by_http] {
            socket.write_all(b"hello").await.unwrap();
            socket.shutdown().await.unwrap();
            assert_eq!(rest(&mut socket).await, "hello");
        }
    }
}

#[tokio::test]
async fn a_plain_request_arrives_without_what_was_meant_for_the_proxy() {
    let net = Net::small();
    let proxy = Proxy::start(&net).await;
    let server = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = server.local_addr().unwrap().port();
    proxy
        .hub
        .client
        .expose(&format!("web={port}"), &["laptop"])
        .await
        .unwrap();

    let request = format!(
        "GET http://hub.laslin.internal:{port}/a?b HTTP/1.1\r\nHost: other\r\nProxy-Authorization: secret\r\n\
         Connection: close\r\n\r\n"
    );
    let mut client = proxy.send(request.as_bytes()).await;
    let mut served = within("the request", server.accept()).await.unwrap().0;
    let seen = head(&mut served).await;
    assert!(
        seen.starts_with("GET /a?b HTTP/1.1\r\n") && !seen.contains("secret"),
        "{seen}"
    );
    assert!(
        seen.contains(&format!("Host: hub.laslin.internal:{port}\r\n")),
        "{seen}"
    );
    served
        .write_all(b"HTTP/1.1 201 Created\r\nContent-Length: 4\r\n\r\npage")
        .await
        .unwrap();
    let reply = rest(&mut client).await;
    assert!(
        reply.starts_with("HTTP/1.1 201") && reply.ends_with("\r\n\r\npage"),
        "{reply}"
    );

    let reply = rest(&mut proxy.send(b"GET / HTTP/1.1\r\n\r\n").await).await;
    assert!(
        reply.starts_with("HTTP/1.1 400") && reply.contains("this is a proxy"),
        "{reply}"
    );
}

#[tokio::test]
async fn each_failure_has_its_own_code_and_nothing_outside_is_dialed() {
    let net = Net::small();
    let proxy = Proxy::start(&net).await;
    // The echo would answer, if the proxy dialed it.
    for outside in ["127.0.0.1", "localhost", "[::ffff:127.0.0.1]"] {
        assert_eq!(
            proxy.refuses(outside, proxy.echo.port).await,
            (2, 403),
            "{outside}"
        );
    }
    assert_eq!(proxy.refuses("nobody.laslin.internal", 80).await, (4, 502));

    let hidden = Echo::start().await;
    assert_eq!(proxy.refuses("hub", hidden.port).await, (5, 403));
    let (closed, client) = (net.port(), &proxy.hub.client);
    client
        .expose(&format!("closed={closed}"), &["laptop"])
        .await
        .unwrap();
    assert_eq!(proxy.refuses("hub", closed).await, (5, 502));

    proxy.hub.signal(Signal::STOP);
    assert_eq!(proxy.refuses("hub", proxy.echo.port).await, (6, 504));
}
