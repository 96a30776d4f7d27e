//! The versions and the machine that a run's figures belong to.

use std::path::Path;
use std::process::Command;
use std::{fs, thread};

use crate::options::{Contender, Measurement, Options};

/// Describes the setting in Markdown. Call it before the run, which raises the load average.
pub fn describe(options: &Options, bin_dir: &Path, isolated: bool) -> String {
    let mut versions = Vec::new();
    if options.runs(Contender::Laslin) {
        versions.push(version_of(&bin_dir.join("laslind"), "--version"));
    }
    let takes_part = isolated && options.runs(Contender::Yggdrasil);
    if let Some(program) = options.yggdrasil.as_ref().filter(|_| takes_part) {
        let version = options.yggdrasil_version.clone();
        let version = version.unwrap_or_else(|| version_of(program, "-version"));
        versions.push(format!(
            "Yggdrasil {version} (UDP and TCP through a TUN device)"
        ));
    }
    if options.runs(Contender::Libp2p) {
        let lock = include_str!("../../../Cargo.lock");
        let entry = lock.split_once("name = \"libp2p\"").unwrap_or_default().1;
        versions.push(format!(
            "rust-libp2p {}",
            entry.split('"').nth(1).unwrap_or("unknown")
        ));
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
    if options.measures(Measurement::Stranger) {
        text += &format!(" First messages are among {} nodes.", options.crowd());
    }
    if cfg!(debug_assertions) {
        text += " **This is a debug build.**";
    }
    if !versions.is_empty() {
        text += &format!("\nVersions: {}.", versions.join(", "));
    }
    format!("{text}\nMachine: {}.\n", machine())
}

fn version_of(program: &Path, flag: &str) -> String {
    let output = Command::new(program).arg(flag).output();
    let output = output.map(|output| output.stdout).unwrap_or_default();
    let output = String::from_utf8_lossy(&output);
    let line = output.lines().last().unwrap_or("unknown");
    line.trim_start_matches("Build version: ").to_owned()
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
