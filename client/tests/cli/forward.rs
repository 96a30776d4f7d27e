//! `forward`, against services that run in the test's own threads.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use rustix::process::Signal;
use socket2::SockRef;

use crate::harness::{DEADLINE, Launch, Net, Running, collect, in_time, noise};

/// Three nodes in a line, which let node 1 use `app`.
pub struct Exposed {
    pub net: Net,
    connections: mpsc::Receiver<TcpStream>,
}

impl Exposed {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let expose = format!("app={}", listener.local_addr().unwrap());
        let (accepted, connections) = mpsc::sync_channel(256);
        thread::spawn(move || {
            listener
                .incoming()
                .try_for_each(|socket| accepted.send(socket.unwrap()))
        });
        let net = Net::line(3, &["--expose", &expose, "--allow", "app=1"]);
        Self { net, connections }
    }

    /// The service's end of the next connection.
    pub fn accept(&self) -> TcpStream {
        bounded(self.connections.recv_timeout(DEADLINE).unwrap())
    }

    pub fn stdio(&self) -> Running {
        self.net.ctl(1, &["forward", "-", "3", "app"]).start()
    }

    pub fn port(&self) -> Port {
        let mut process = self
            .net
            .ctl(1, &["forward", "0", "3", "app", "--json"])
            .start();
        let address = process.json()["listen"].as_str().unwrap().to_owned();
        assert!(address.starts_with("127.0.0.1:"), "{address}");
        Port { process, address }
    }

    /// Both ends of a connection that has carried a byte.
    pub fn connect(&self, port: &Port) -> (TcpStream, TcpStream) {
        let mut client = bounded(TcpStream::connect(&port.address).unwrap());
        let mut service = self.accept();
        service.write_all(b"!").unwrap();
        client.read_exact(&mut [0]).unwrap();
        (client, service)
    }
}

pub struct Port {
    pub process: Running,
    pub address: String,
}

pub fn bounded(socket: TcpStream) -> TcpStream {
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    socket
}

pub fn reset(socket: TcpStream) {
    SockRef::from(&socket)
        .set_linger(Some(Duration::ZERO))
        .unwrap();
}

#[track_caller]
pub fn assert_reset(mut socket: TcpStream) {
    let outcome = socket.read_to_end(&mut Vec::new());
    assert_eq!(
        outcome.map_err(|error| error.kind()),
        Err(ErrorKind::ConnectionReset)
    );
}

#[test]
fn a_service_may_answer_only_after_the_client_half_closes() {
    let exposed = Exposed::new();
    let mut command = exposed.net.ctl(1, &["forward", "-", "3", "app"]);
    let client = thread::spawn(move || command.feed(noise(5_000_000)).bytes());
    let (mut service, mut request) = (exposed.accept(), Vec::new());
    service.read_to_end(&mut request).unwrap();
    service.write_all(&request).unwrap();
    drop(service);
    assert!(in_time(client) == noise(5_000_000));
}

#[test]
fn the_service_may_half_close_first() {
    let exposed = Exposed::new();
    let mut client = exposed.stdio();
    let mut service = exposed.accept();
    service.write_all(b"goodbye").unwrap();
    service.shutdown(Shutdown::Write).unwrap();
    assert_eq!(in_time(collect(client.0.stdout.take())), b"goodbye");

    client
        .0
        .stdin
        .take()
        .unwrap()
        .write_all(b"one more thing")
        .unwrap();
    assert_eq!(io::read_to_string(service).unwrap(), "one more thing");
    client.finish().text();
}

#[test]
fn a_stranger_and_an_unknown_name_exit_5() {
    let exposed = Exposed::new();
    for local in ["-", "0"] {
        exposed
            .net
            .ctl(2, &["forward", local, "3", "app"])
            .run()
            .fails(5, "--allow");
        exposed
            .net
            .ctl(1, &["forward", local, "3", "other"])
            .run()
            .fails(5, "--expose");
        exposed
            .net
            .ctl(1, &["forward", local, "9", "app"])
            .run()
            .fails(3, "9");
    }
    let mut unchecked = exposed
        .net
        .ctl(2, &["forward", "0", "3", "app", "--no-check", "--json"])
        .start();
    let client = TcpStream::connect(unchecked.json()["listen"].as_str().unwrap());
    assert_reset(bounded(client.unwrap()));
    assert!(exposed.connections.try_recv().is_err());
}

#[test]
fn a_broken_stream_is_a_failing_exit_or_a_reset() {
    let exposed = Exposed::new();
    let mut client = exposed.stdio();
    let mut service = exposed.accept();
    service.write_all(b"half\n").unwrap();
    assert_eq!(client.line(), "half\n");
    reset(service);
    client.finish().fails(1, "");

    let port = exposed.port();
    let (client, service) = exposed.connect(&port);
    reset(service);
    assert_reset(client);

    let (client, service) = exposed.connect(&port);
    reset(client);
    assert_reset(service);

    let (client, service) = exposed.connect(&port);
    port.process.signal(Signal::KILL);
    assert_reset(client);
    assert_reset(service);

    let port = exposed.port();
    let (client, _service) = exposed.connect(&port);
    exposed.net.signal(1, Signal::KILL);
    assert_reset(client);
}

#[test]
fn two_hundred_connections_work_beside_a_stalled_one() {
    let exposed = Exposed::new();
    let port = exposed.port();
    // Neither end reads, so both directions fill every buffer on the way.
    let stalled: [_; 2] = exposed.connect(&port).into();
    for mut socket in &stalled {
        socket
            .set_write_timeout(Some(Duration::from_millis(500)))
            .unwrap();
        let block = vec![0; 1 << 20];
        assert!(
            (0..200).any(|_| socket.write_all(&block).is_err()),
            "no back-pressure"
        );
    }

    let pairs: Vec<_> = (0..200).map(|_| exposed.connect(&port)).collect();
    let exchanges = pairs
        .into_iter()
        .enumerate()
        .map(|(number, (mut client, service))| {
            thread::spawn(move || {
                let message = noise(40_000 + number);
                let echo = collect(Some(client.try_clone().unwrap()));
                thread::spawn(move || io::copy(&mut &service, &mut &service));
                client.write_all(&message).unwrap();
                client.shutdown(Shutdown::Write).unwrap();
                assert!(echo.join().unwrap() == message);
            })
        });
    exchanges.collect::<Vec<_>>().into_iter().for_each(in_time);
}
