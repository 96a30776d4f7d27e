//! `recv`: prints messages, and acknowledges each only once it is written.

use std::fs::File;
use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Result, anyhow};
use futures::FutureExt;
use laslin_client::{ErrorKind, Id, Message, MessageId, Receiver, Subscription};
use serde::Serialize;
use tokio::time::timeout;

use crate::daemon::Daemon;
use crate::exit::{self, Interrupted};
use crate::interrupt::Interrupt;
use crate::output::{self, Content, Escaped, OutputClosed, Text, counted};
use crate::{input, values};

/// Messages that are ready together are written together, up to about this many bytes.
const WRITE_SIZE: usize = 256 << 10;
/// After Ctrl-C, how long a write in progress may take before its messages go back to the inbox.
const FINAL_WRITE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// Stop after this many messages
    #[arg(long, short = 'n', value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,

    /// Stop after this long without a message
    #[arg(long, value_name = "DURATION", value_parser = values::timeout)]
    timeout: Option<Duration>,

    /// Take only this topic; '' is messages without one [default: every topic]
    #[arg(long, value_parser = values::name)]
    topic: Option<String>,

    /// Print the exact bytes, with nothing between messages
    #[arg(long)]
    raw: bool,

    /// Print the exact bytes, and a line break after each message
    #[arg(long, conflicts_with = "raw")]
    lines: bool,
}

#[derive(Clone, Copy)]
enum Format {
    People,
    Json,
    Raw,
    Lines,
}

#[derive(Serialize)]
struct Report<'a> {
    from: Text<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    from_name: Option<&'a str>,
    topic: &'a str,
    message_id: Text<MessageId>,
    #[serde(flatten)]
    content: Content<'a>,
}

enum Stop {
    Counted,
    Silence(Duration),
    Interrupted,
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let format = match (json, args.raw, args.lines) {
        (false, false, false) => Format::People,
        (false, true, _) => Format::Raw,
        (false, _, true) => Format::Lines,
        (true, false, false) => Format::Json,
        (true, ..) => return Err(exit::bad_input("choose one of --json, --raw and --lines")),
    };
    let mut subscription = Subscription::new();
    if let Some(topic) = args.topic {
        subscription = subscription.topic(topic);
    }
    if let Some(count) = args.count {
        subscription = subscription.limit(count);
    }
    let mut printer = Printer {
        receiver: daemon.connect().await?.receive(&subscription).await?,
        interrupt: Interrupt::catch()?,
        format,
        printed: 0,
    };
    let stop = printer.print(args.timeout).await;
    let closed = tokio::select! {
        closed = printer.receiver.close() => closed,
        () = printer.interrupt.wait() => return Err(Interrupted.into()),
    };
    let printed = printer.printed;
    let got = match args.count {
        Some(count) => format!("{printed} of {}", counted(count, "message")),
        None => counted(printed, "message"),
    };
    let stop = stop.map_err(|error| match error.downcast_ref() {
        Some(OutputClosed) if args.count.is_some() => anyhow!("{error} after {got}"),
        _ => error,
    })?;
    closed?;
    let unmet = args.count.is_some_and(|count| printed < count);
    match stop {
        Stop::Silence(limit) if unmet || printed == 0 => {
            let limit = humantime::format_duration(limit);
            let message = format!("timed out: got {got}, then none for {limit}");
            Err(exit::failure(ErrorKind::TimedOut, message))
        }
        Stop::Interrupted if unmet => Err(Interrupted.into()),
        _ => Ok(()),
    }
}

struct Printer {
    receiver: Receiver,
    interrupt: Interrupt,
    format: Format,
    printed: u64,
}

impl Printer {
    async fn print(&mut self, patience: Option<Duration>) -> Result<Stop> {
        let patience = patience.unwrap_or(Duration::MAX);
        let mut stdout = input::unbuffered(io::stdout())?;
        let mut buffer = Vec::new();
        loop {
            let first = tokio::select! {
                biased;
                () = self.interrupt.wait() => return Ok(Stop::Interrupted),
                next = timeout(patience, self.receiver.next()) => match next {
                    Ok(next) => next?,
                    Err(_) => return Ok(Stop::Silence(patience)),
                },
            };
            let Some(first) = first else {
                return Ok(Stop::Counted);
            };
            let count = self.gather(&first, &mut buffer)?;

            // On another thread, so that a reader who stalls cannot block Ctrl-C.
            let mut write = tokio::task::spawn_blocking(move || flush(stdout, buffer));
            let (written, interrupted) = tokio::select! {
                written = &mut write => (written, false),
                () = self.interrupt.wait() => match timeout(FINAL_WRITE_TIMEOUT, write).await {
                    Ok(written) => (written, true),
                    Err(_) => return Err(Interrupted.into()),
                },
            };
            (stdout, buffer) = written?.map_err(output::write_error)?;
            self.receiver.acknowledge();
            self.printed += count;
            if interrupted {
                return Ok(Stop::Interrupted);
            }
        }
    }

    /// Formats `first` and the messages that are ready behind it, and counts them.
    fn gather(&mut self, first: &Message, buffer: &mut Vec<u8>) -> Result<u64> {
        self.format.append(first, buffer)?;
        let mut count = 1;
        while buffer.len() < WRITE_SIZE {
            let Some(next) = self.receiver.next().now_or_never() else {
                break;
            };
            let Some(message) = next? else { break };
            self.format.append(&message, buffer)?;
            count += 1;
        }
        Ok(count)
    }
}

fn flush(mut stdout: File, mut buffer: Vec<u8>) -> io::Result<(File, Vec<u8>)> {
    stdout.write_all(&buffer)?;
    buffer.clear();
    Ok((stdout, buffer))
}

impl Format {
    fn append(self, message: &Message, buffer: &mut Vec<u8>) -> Result<()> {
        let (from, payload) = (message.from(), message.payload());
        match self {
            Self::Raw => buffer.extend_from_slice(payload),
            Self::Lines => {
                buffer.extend_from_slice(payload);
                buffer.push(b'\n');
            }
            Self::People => {
                match message.from_name() {
                    Some(name) => write!(buffer, "from {name}")?,
                    None => write!(buffer, "from {from}")?,
                }
                if !message.topic().is_empty() {
                    write!(buffer, " on {}", Escaped::line(message.topic()))?;
                }
                let text = payload.strip_suffix(b"\n").unwrap_or(payload);
                writeln!(buffer, ": {}", Escaped::line(text))?;
            }
            Self::Json => {
                let report = Report {
                    from: Text(from),
                    from_name: message.from_name(),
                    topic: message.topic(),
                    message_id: Text(message.id()),
                    content: Content(payload),
                };
                output::append_json(buffer, &report)?;
            }
        }
        Ok(())
    }
}
