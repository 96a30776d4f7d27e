//! The versions and the machine that a run's figures belong to.

use std::path::Path;
use std::process::Command;
use std::{fs, thread};

use crate::options::Options;

/// Describes the setting in Markdown. Call it before the run, which raises the load average.
pub fn describe(options: &Options, bin_dir: &Path, isolated: bool) -> String {
    let mut versions = vec![version_of(&bin_dir.join("laslind"))];
    if let Some(peers) = options.peers.as_ref().filter(|_| isolated) {
        // Debian's builds do not know their own versions.
        let listed = fs::read_to_string(peers.join("versions")).unwrap_or_default();
        versions.extend(listed.lines().map(String::from));
    }
    let mut text = format!(
        "Medians, with the least and greatest in brackets. Runs of each: {}, of {}, {}.",
        options.repeats(),
        humantime::format_duration(options.length()),
        if isolated {
            "in network namespaces"
        } else {
            "on loopback"
        },
    );
    if cfg!(debug_assertions) {
        text += " **This is a debug build.**";
    }
    text += &format!("\nVersions: {}.", versions.join(", "));
    format!("{text}\nMachine: {}.\n", machine())
}

fn version_of(program: &Path) -> String {
    let output = Command::new(program).arg("--version").output();
    let output = output.map(|output| output.stdout).unwrap_or_default();
    let output = String::from_utf8_lossy(&output);
    output.lines().last().unwrap_or("unknown").to_owned()
}

fn machine() -> String {
    let read = |name: &str| fs::read_to_string(format!("/proc/{name}")).unwrap_or_default();
    let field = |name: &str, key: &str| {
        let text = read(name);
        let line = text.lines().find(|line| line.starts_with(key));
        let value = line.and_then(|line| line.split_once(':'));
        value
            .map_or("unknown", |(_, value)| value.trim())
            .to_owned()
    };
    let memory = field("meminfo", "MemTotal");
    let memory: f64 = memory.trim_end_matches(" kB").parse().unwrap_or_default();
    format!(
        "{} cores of {}, {:.0} GiB, Linux {}, TCP congestion control {}, load average {} at the start",
        thread::available_parallelism().map_or(1, usize::from),
        field("cpuinfo", "model name"),
        memory / f64::from(1 << 20),
        read("sys/kernel/osrelease")
            .split(['-', '\n'])
            .next()
            .unwrap_or_default(),
        read("sys/net/ipv4/tcp_congestion_control").trim(),
        read("loadavg").split(' ').next().unwrap_or_default(),
    )
}
