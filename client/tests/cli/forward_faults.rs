//! `forward` under resets, pauses, crowds and stops, both by handoff and over gRPC.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;
use std::{fs, thread};

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, setrlimit};

use crate::forward::{Exposed, Port, assert_reset, reset};
use crate::harness::{DEADLINE, Launch, collect, ctl, in_time, noise};

/// A forward whose way to the daemon passes bytes but no sockets, as `ssh -L` would.
fn over_grpc(exposed: &Exposed) -> Port {
    let api = exposed.net.data_dir(1).join("api.sock");
    let path = api.with_file_name("relay.sock");
    let listener = UnixListener::bind(&path).unwrap();
    thread::spawn(move || {
        for near in listener.incoming() {
            let (near, far) = (near.unwrap(), UnixStream::connect(&api).unwrap());
            let back = (far.try_clone().unwrap(), near.try_clone().unwrap());
            for (mut from, mut to) in [(near, far), back] {
                thread::spawn(move || {
                    let mut buffer = vec![0; 1 << 16];
                    while let Ok(count @ 1..) = from.read(&mut buffer)
                        && to.write_all(&buffer[..count]).is_ok()
                    {}
                    to.shutdown(Shutdown::Both)
                });
            }
        }
    });
    let api = format!("unix:{}", path.display());
    let mut process = ctl(&["--api", &api, "forward", "0", "3", "app", "--json"]).start();
    let address = process.json()["listen"].as_str().unwrap().to_owned();
    Port { process, address }
}

fn both_ways(exposed: &Exposed) -> [Port; 2] {
    [exposed.port(), over_grpc(exposed)]
}

/// Writes until every buffer on the way is full, and returns how much that took.
fn fill(mut socket: &TcpStream) -> usize {
    let patience = Some(Duration::from_millis(500));
    socket.set_write_timeout(patience).unwrap();
    let block = vec![0; 1 << 20];
    let written: Vec<_> = (0..200).map_while(|_| socket.write(&block).ok()).collect();
    assert!(written.len() < 200, "no back-pressure");
    written.iter().sum()
}

/// `talker` sends far more than `refuser` wants, which answers and closes with data unread.
fn answer_early(mut talker: TcpStream, mut refuser: TcpStream) {
    let refusal = thread::spawn(move || {
        refuser.read_exact(&mut [0]).unwrap();
        refuser.peek(&mut [0]).unwrap();
        refuser.write_all(b"too large").unwrap();
    });
    talker.set_write_timeout(Some(DEADLINE)).unwrap();
    let block = vec![0; 1 << 20];
    let refused = (0..200).find_map(|_| talker.write_all(&block).err());
    assert_ne!(refused.unwrap().kind(), ErrorKind::WouldBlock);
    in_time(refusal);
    let mut answer = [0; 9];
    talker.read_exact(&mut answer).unwrap();
    assert_eq!(&answer, b"too large");
}

#[test]
fn an_answer_that_comes_before_the_upload_ends_arrives_in_either_direction() {
    let exposed = Exposed::new();
    for port in both_ways(&exposed) {
        for _ in 0..5 {
            let (client, service) = exposed.connect(&port);
            answer_early(client, service);
            let (client, service) = exposed.connect(&port);
            answer_early(service, client);
        }
    }
}

#[test]
fn data_before_a_reset_arrives_and_the_reset_is_no_end_of_file() {
    let exposed = Exposed::new();
    for port in both_ways(&exposed) {
        for round in 0..10 {
            let mut ends: [_; 2] = exposed.connect(&port).into();
            ends.rotate_left(round % 2);
            let [mut sender, mut receiver] = ends;
            sender.write_all(&noise(20_000)).unwrap();
            reset(sender);
            let mut received = vec![0; 20_000];
            receiver.read_exact(&mut received).unwrap();
            assert!(received == noise(20_000));
            assert_reset(receiver);
        }
    }
}

/// Sends `data`, and resets the connection once the kernel has passed all of it on.
#[cfg(target_os = "linux")]
fn send_and_reset(mut socket: TcpStream, data: &[u8]) {
    use rustix::event::{PollFd, PollFlags, poll};
    socket.set_write_timeout(Some(DEADLINE)).unwrap();
    socket.write_all(data).unwrap();
    socket2::SockRef::from(&socket)
        .set_tcp_notsent_lowat(1)
        .unwrap();
    let deadline = DEADLINE.try_into().unwrap();
    assert_eq!(
        poll(&mut [PollFd::new(&socket, PollFlags::OUT)], Some(&deadline)),
        Ok(1)
    );
    reset(socket);
}

#[cfg(target_os = "linux")]
#[test]
fn a_reset_waits_for_a_paused_reader_but_not_for_one_that_is_stuck_writing() {
    let exposed = Exposed::new();
    let data = noise(400_000);
    for port in both_ways(&exposed) {
        let (mut client, service) = exposed.connect(&port);
        send_and_reset(service, &data);
        // A later connection's round trip gives the reset the time to come this far.
        exposed.connect(&port);
        exposed.net.ctl(1, &["ping", "3"]).run().text();
        let mut received = vec![0; data.len()];
        client.read_exact(&mut received).unwrap();
        assert!(received == data);
        assert_reset(client);
    }
    let port = exposed.port();
    let (mut client, service) = exposed.connect(&port);
    send_and_reset(service, &data);
    client.set_write_timeout(Some(DEADLINE)).unwrap();
    let refused = (0..500).find_map(|_| client.write_all(&data).err());
    assert_ne!(refused.unwrap().kind(), ErrorKind::WouldBlock);
}

#[test]
fn standard_output_gets_the_early_answer_and_the_exit_is_a_failure() {
    let exposed = Exposed::new();
    let mut client = exposed.stdio();
    let mut stdin = client.0.stdin.take().unwrap();
    thread::spawn(move || stdin.write_all(&vec![0; 32 << 20]));
    let mut service = exposed.accept();
    service.peek(&mut [0]).unwrap();
    service.write_all(b"too large").unwrap();
    drop(service);
    assert_eq!(client.finish().fails(1, "").stdout, b"too large");
}

#[test]
fn one_forward_carries_more_connections_than_one_api_connection_has_calls() {
    let files = getrlimit(Resource::Nofile);
    let current = files.maximum;
    setrlimit(Resource::Nofile, Rlimit { current, ..files }).unwrap();
    let exposed = Exposed::new();
    for port in both_ways(&exposed) {
        let pairs: Vec<_> = (0..1100).map(|_| exposed.connect(&port)).collect();
        exposed.net.ctl(1, &["send", "3", "hello"]).run().text();
        for (mut client, mut service) in pairs {
            client.write_all(b"?").unwrap();
            service.read_exact(&mut [0]).unwrap();
        }
    }
}

#[cfg(target_os = "linux")]
fn peak_resident(pid: Pid) -> usize {
    let status = fs::read_to_string(format!("/proc/{}/status", pid.as_raw_pid())).unwrap();
    let field = status.split_once("VmHWM:").unwrap().1;
    field
        .split_whitespace()
        .next()
        .unwrap()
        .parse::<usize>()
        .unwrap()
        << 10
}

#[cfg(target_os = "linux")]
#[test]
fn paused_uploads_and_downloads_hold_little_memory() {
    let exposed = Exposed::new();
    let port = exposed.port();
    let pairs: Vec<_> = (0..50).map(|_| exposed.connect(&port)).collect();
    thread::scope(|scope| {
        for (client, service) in &pairs {
            scope.spawn(|| fill(client));
            scope.spawn(|| fill(service));
        }
    });
    exposed.connect(&port);
    assert!(peak_resident(Pid::from_child(&port.process.0)) < 32 << 20);
    for node in [1, 3] {
        let peak = peak_resident(exposed.net.pid(node));
        assert!(peak < 128_000_000, "node {node} took {peak} bytes");
    }
}

#[test]
fn a_stop_that_cuts_off_data_says_how_much_and_fails() {
    let exposed = Exposed::new();
    let mut idle = exposed.port();
    let (client, service) = exposed.connect(&idle);
    idle.process.signal(Signal::TERM);
    idle.process.finish().text();
    [client, service].into_iter().for_each(assert_reset);

    for mut port in both_ways(&exposed) {
        let (client, _service) = exposed.connect(&port);
        fill(&client);
        port.process.signal(Signal::TERM);
        port.process.finish().fails(1, "lost at least");
    }

    let mut port = exposed.port();
    let (client, _service) = exposed.connect(&port);
    fill(&client);
    exposed
        .net
        .ctl(1, &["leave"])
        .run()
        .fails(1, "lost at least");
    assert_reset(client);
    let log = collect(port.process.0.stderr.take());
    port.process.signal(Signal::TERM);
    let log = io::read_to_string(&in_time(log)[..]).unwrap();
    assert!(
        log.contains("stopping the daemon reset 1 forwarded"),
        "{log}"
    );
}

#[test]
fn a_flood_of_failures_is_logged_at_a_bounded_rate_and_counted() {
    let exposed = Exposed::new();
    let words = ["forward", "0", "3", "other", "--no-check", "--json"];
    let mut forward = exposed.net.ctl(1, &words).start();
    let address = forward.json()["listen"].as_str().unwrap().to_owned();
    for _ in 0..100 {
        assert_reset(crate::forward::bounded(
            TcpStream::connect(&address).unwrap(),
        ));
    }
    forward.signal(Signal::TERM);
    let log = forward.finish().fails(0, "--expose").stderr;
    let counts = log
        .lines()
        .map(|line| match line.split_once(" more failure") {
            Some((start, _)) => start.rsplit(' ').next().unwrap().parse().unwrap(),
            None => 1,
        });
    assert_eq!(counts.sum::<usize>(), 100, "{log}");
    assert!(log.lines().count() < 70, "{log}");
}
