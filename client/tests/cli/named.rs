//! The commands of a named network, and names in what the others print.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::harness::{Launch, Running, ctl, until};

/// A daemon that is running and alone. The name of its directory needs quoting.
struct Host {
    _daemon: Running,
    dir: tempfile::TempDir,
}

impl Host {
    fn start() -> Self {
        let dir = tempfile::TempDir::with_prefix("it's 100%h ").unwrap();
        let program =
            std::path::Path::new(env!("CARGO_BIN_EXE_laslinctl")).with_file_name("laslind");
        let mut daemon = std::process::Command::new(program);
        daemon.env_clear().args([
            "--listen",
            "127.0.0.1:0",
            "--log-level",
            "error",
            "--data-dir",
        ]);
        let host = Self {
            _daemon: daemon.arg(dir.path()).start(),
            dir,
        };
        host.ctl(&["status", "--wait", "60s"]).run().text();
        host
    }

    fn ctl(&self, args: &[&str]) -> std::process::Command {
        let mut command = ctl(&["--data-dir"]);
        command.arg(self.dir.path()).args(args);
        command
    }
}

fn pair() -> (Host, Host) {
    let (hub, laptop) = (Host::start(), Host::start());
    assert_eq!(
        hub.ctl(&["--json", "init", "hub"]).run().json()["name"],
        "hub"
    );
    let command = hub.ctl(&["invite", "laptop"]).run().text();
    assert!(command.starts_with("laslind --join laslin1") && command.lines().count() == 1);
    assert!(
        laptop
            .ctl(&["join"])
            .feed(command)
            .text()
            .contains("this host is laptop")
    );
    (hub, laptop)
}

#[test]
fn text_shows_names_and_json_gains_them() {
    let (hub, laptop) = pair();
    let id = hub.ctl(&["status", "--json"]).run().json()["id"].clone();
    for (args, words) in [
        (&["send", "Hub", "hi"][..], "to hub in 1 hop"),
        (&["ping", "hub", "-c1"], "reply from hub"),
        (&["trace", "hub"], "laptop -> hub"),
        (&["topology", "--trace", "hub"], "path laptop -> hub"),
        (&["topology", "--format", "svg"], ">hub<"),
        (&["status"], "neighbor  hub"),
        (&["members"], "laptop"),
    ] {
        let text = laptop.ctl(args).run().text();
        assert!(text.contains(words), "{args:?}: {text}");
    }
    assert_eq!(
        hub.ctl(&["recv", "--count", "1"]).run().text(),
        "from laptop: hi\n"
    );
    let trace = laptop.ctl(&["trace", "hub", "--json"]).run().json();
    assert_eq!(
        (&trace["path"][1], &trace["names"]),
        (&id, &json!(["laptop", "hub"]))
    );
    let first = &laptop.ctl(&["members", "--json"]).run().json()["members"][0];
    assert_eq!(
        [&first["name"], &first["id"], &first["role"]],
        [&json!("hub"), &id, &json!("member")]
    );
    laptop
        .ctl(&["send", "hug", "hi"])
        .run()
        .fails(3, "no such member: hug; the nearest name is hub");

    let mut server = hub
        .ctl(&[
            "serve",
            "--json",
            "--allow",
            "laptop,later",
            "--",
            "sh",
            "-c",
            "echo $LASLIN_FROM_NAME",
        ])
        .start();
    server.line();
    let answer = until("the server", || {
        Some(laptop.ctl(&["request", "hub", ""]).run()).filter(|it| it.code == 0)
    });
    assert_eq!(answer.text(), "laptop\n");

    let invite = hub
        .ctl(&["--json", "invite", "nas", "--expires", "7d"])
        .run()
        .json();
    assert!(
        hub.ctl(&["revoke", "nas"])
            .run()
            .text()
            .contains("canceled the invite")
    );
    Host::start()
        .ctl(&["join", invite["invite"].as_str().unwrap()])
        .run()
        .fails(5, "canceled");
}

#[test]
fn ssh_gets_a_working_proxy_command_and_the_rest_unparsed() {
    let (hub, laptop) = pair();
    laptop
        .ctl(&["ssh", "hub"])
        .run()
        .fails(5, "offers no service");
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let service = format!("ssh={}", server.local_addr().unwrap().port());
    hub.ctl(&["expose", &service, "--allow", "laptop"])
        .run()
        .text();
    assert_eq!(hub.ctl(&["services"]).run().text(), "ssh\n");
    assert_eq!(
        laptop.ctl(&["services", "hub", "--json"]).run().json(),
        json!({"services": ["ssh"]})
    );

    let bin = tempfile::tempdir().unwrap();
    fs::write(
        bin.path().join("ssh"),
        "#!/bin/sh\nprintf '%s\\n' \"$@\"; exit 42",
    )
    .unwrap();
    fs::set_permissions(bin.path().join("ssh"), fs::Permissions::from_mode(0o755)).unwrap();
    let rest = ["--json", "-h", "--", "a b", "--data-dir"];
    let ran = laptop
        .ctl(&["ssh", "me@HUB"])
        .args(rest)
        .env("PATH", bin.path())
        .run()
        .fails(42, "");
    let words = String::from_utf8(ran.stdout).unwrap();
    let words = Vec::from_iter(words.lines());
    assert_eq!((words[2], &words[3..]), ("me@hub", &rest[..]));

    let stanza = laptop.ctl(&["ssh", "--config"]).run().text();
    let by_name = stanza.replace(" %h ", " hub.laslin.internal ");
    let proxies = [
        words[1].split_once("ProxyCommand="),
        by_name.split_once("ProxyCommand "),
    ];
    for (_, proxy) in proxies.map(Option::unwrap) {
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", &format!("exec {}", proxy.replace("%%", "%"))]);
        let mut proxy = shell
            .stdin(std::process::Stdio::piped())
            .stdout(std::process::Stdio::piped())
            .start();
        server.set_nonblocking(true).unwrap();
        let (mut socket, _) = until("a connection", || server.accept().ok());
        std::io::Write::write_all(&mut socket, b"SSH-2.0\n").unwrap();
        assert_eq!(proxy.line(), "SSH-2.0\n");
    }
}
