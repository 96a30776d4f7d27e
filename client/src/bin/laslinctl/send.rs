//! `send`: one message, or a pipeline of lines.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytes::{Bytes, BytesMut};
use laslin_client::{Error, Id, MAX_PAYLOAD, Receipt, SendOptions, Sender};
use serde::Serialize;
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::daemon::Daemon;
use crate::node::Node;
use crate::output::{self, Text, counted, millis};
use crate::{exit, input, values};

const READ_SIZE: usize = 256 << 10;

#[derive(clap::Args)]
pub struct Args {
    /// The destination
    node: Node,

    #[command(flatten)]
    source: input::Source,

    /// Send each line as a message, without its line ending, and without waiting for the last
    #[arg(long)]
    lines: bool,

    /// The topic, which receivers can select
    #[arg(long, value_parser = values::name)]
    topic: Option<String>,

    /// What to wait for
    #[arg(long, value_enum, default_value = "inbox")]
    wait: Wait,

    /// Give up after this long without progress
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Wait {
    /// The message is in the destination's inbox
    Inbox,
    /// An application there has acknowledged it
    Read,
}

#[derive(Serialize)]
struct Report {
    to: Text<Id>,
    messages: u64,
    bytes: u64,
    hops: u32,
    millis: f64,
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let options = SendOptions::new()
        .topic(args.topic.unwrap_or_default())
        .timeout(args.timeout)
        .wait(match args.wait {
            Wait::Inbox => laslin_client::Wait::Inbox,
            Wait::Read => laslin_client::Wait::Read,
        });
    let reader = args.source.open()?;
    let (client, id) = daemon.connect_for(&args.node).await?;
    let started;
    let receipt = if args.lines {
        started = Instant::now();
        send_lines(reader, client.sender(id, &options)?).await?
    } else {
        let payload = input::payload(reader).await;
        let payload = payload.context("cannot read the input")?;
        started = Instant::now();
        client.send(id, payload, &options).await?
    };
    let report = Report {
        to: Text(id),
        messages: receipt.messages,
        bytes: receipt.bytes,
        hops: receipt.hops,
        millis: millis(started.elapsed()),
    };
    if json {
        return output::json(&report);
    }
    output::line(format_args!(
        "delivered {} ({}) to {} in {}, {:.1} ms",
        counted(report.messages, "message"),
        counted(report.bytes, "byte"),
        args.node,
        counted(report.hops, "hop"),
        report.millis,
    ))
}

/// Sends each line. An error says how many lines arrived, so that the user can resume there.
async fn send_lines(reader: impl AsyncRead + Unpin, mut sender: Sender) -> Result<Receipt> {
    let queued = queue_lines(reader, &mut sender).await;
    let flushed = sender.flush().await;
    match (
        queued.and(flushed.map_err(Into::into)),
        sender.receipt().messages,
    ) {
        (Err(error), done @ 1..) => {
            let done = counted(done, "line");
            Err(error.context(format!("stopped after delivering {done}")))
        }
        (outcome, _) => outcome,
    }
}

async fn queue_lines(mut reader: impl AsyncRead + Unpin, sender: &mut Sender) -> Result<()> {
    let mut buffer = BytesMut::new();
    let mut at_start = true;
    loop {
        let searched = buffer.len();
        buffer.reserve(READ_SIZE);
        let read = tokio::select! {
            read = reader.read_buf(&mut buffer) => read.context("cannot read the input")?,
            error = sender.failed() => return Err(error.into()),
        };
        let complete = match memchr::memrchr(b'\n', &buffer[searched..]) {
            Some(last) => searched + last + 1,
            // The last line needs no line break. A line over the size limit is passed on
            // unfinished, so that the library refuses it before the buffer grows further.
            None if read == 0 || buffer.len() > MAX_PAYLOAD + READ_SIZE => buffer.len(),
            None => continue,
        };
        let mut lines = buffer.split_to(complete).freeze();
        if std::mem::take(&mut at_start) {
            lines = without_byte_order_mark(lines)?;
        }
        queue_each(lines, sender).await?;
        if read == 0 {
            return Ok(());
        }
    }
}

async fn queue_each(mut lines: Bytes, sender: &mut Sender) -> Result<(), Error> {
    while !lines.is_empty() {
        let end = memchr::memchr(b'\n', &lines).map_or(lines.len(), |newline| newline + 1);
        let mut line = lines.split_to(end);
        line.truncate(match line[..] {
            [.., b'\r', b'\n'] => end - 2,
            [.., b'\n'] => end - 1,
            _ => end,
        });
        sender.send(line).await?;
    }
    Ok(())
}

fn without_byte_order_mark(lines: Bytes) -> Result<Bytes> {
    match lines[..] {
        [0xef, 0xbb, 0xbf, ..] => Ok(lines.slice(3..)),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Err(exit::bad_input(
            "the input is UTF-16, which --lines cannot split; save it as UTF-8, or pipe it \
             through `iconv -f utf-16 -t utf-8`",
        )),
        _ => Ok(lines),
    }
}
