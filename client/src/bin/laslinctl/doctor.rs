//! `doctor`: what is wrong with this node's connections, and the cure.

use anyhow::{Result, ensure};
use laslin_client::{Finding, Severity};
use serde::Serialize;

use crate::daemon::Daemon;
use crate::output::{self, Escaped, counted};

#[derive(Serialize)]
struct Report<'a> {
    findings: Vec<Entry<'a>>,
}

#[derive(Serialize)]
struct Entry<'a> {
    check: &'a str,
    severity: &'static str,
    detail: &'a str,
    cure: Option<&'a str>,
}

fn entry(finding: &Finding) -> Entry<'_> {
    Entry {
        check: &finding.check,
        severity: match finding.severity {
            Severity::Ok => "ok",
            Severity::Warning => "warning",
            _ => "problem",
        },
        detail: &finding.detail,
        cure: finding.cure.as_deref(),
    }
}

pub async fn run(daemon: &Daemon, json: bool) -> Result<()> {
    let found = daemon.connect().await?.doctor().await?;
    let findings = found.iter().map(entry).collect();
    if json {
        output::json(&Report { findings })?;
    } else {
        output::line(table(&findings))?;
    }
    let problems = found
        .iter()
        .filter(|it| it.severity == Severity::Problem)
        .count();
    ensure!(problems == 0, "found {}", counted(problems, "problem"));
    Ok(())
}

fn table(findings: &[Entry]) -> String {
    let rows = findings.iter().flat_map(|it| {
        let cure = it.cure.map(|cure| ["", "  cure:", cure]);
        [[it.severity, it.check, it.detail]].into_iter().chain(cure)
    });
    let rows = rows.map(|row| row.map(|cell| Escaped::line(cell).to_string()));
    output::table(&rows.collect::<Vec<_>>())
}
