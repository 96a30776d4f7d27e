//! One run of one measurement on one chain.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::time::ClockId;

use crate::chain::Chain;
use crate::load::{Echo, Flow};
use crate::options::Measurement;
use crate::process::{Process, wait_until};
use crate::report::{Metric, Scale, quantile};

/// The pause between round trips beside a bulk flow, so that they add no load of their own.
const PING_GAP: Duration = Duration::from_millis(2);

/// What one run found.
#[derive(Default)]
pub struct Run {
    pub samples: Vec<(Metric, f64)>,
    /// Each process's share of a core, for whoever tunes.
    pub usage: Vec<(String, f64)>,
}

/// What a steady load took.
struct Rate {
    /// What arrives in a second.
    arrivals: f64,
    /// CPU seconds for each unit that arrives: a forwarder's, and all nodes' together.
    forwarder_cpu: f64,
    total_cpu: f64,
}

pub fn run(
    measurement: Measurement,
    chain: &dyn Chain,
    hops: usize,
    length: Duration,
) -> Result<Run> {
    let mut run = Run::default();
    let warm_up = match measurement {
        // Slow start takes some twenty round trips.
        Measurement::Delay => length.min(Duration::from_millis(1500)),
        _ => short_warm_up(length),
    };
    let mut rate = |flow| rate(chain, vec![flow], warm_up, length, &mut run.usage);
    run.samples = match measurement {
        Measurement::Messages => {
            let rate = chain.messages()?.map(rate).transpose()?;
            Vec::from_iter(rate.map(|rate| (Metric::Messages { hops }, rate.arrivals)))
        }
        Measurement::Bulk => {
            let rate = rate(chain.bulk()?)?;
            let mut samples = vec![(Metric::Bulk { hops }, rate.arrivals)];
            samples.extend((hops > 1).then_some((Metric::BulkCpu, rate.forwarder_cpu)));
            samples
        }
        Measurement::Delay => vec![(Metric::Delayed, rate(chain.bulk()?)?.arrivals)],
        Measurement::Loss => vec![(Metric::Lossy, rate(chain.bulk()?)?.arrivals)],
        Measurement::Punched => vec![(Metric::Punched, rate(chain.bulk()?)?.arrivals)],
        Measurement::RoundTrip => {
            let times = round_trips(&mut chain.echo()?, length / 2, Duration::ZERO)?;
            vec![(Metric::RoundTrip { hops }, quantile(&times, 0.5))]
        }
        Measurement::Loaded => {
            let (mut echo, flow) = (chain.echo()?, chain.bulk()?);
            flow.arrived_beyond(0)?;
            sleep(warm_up);
            let times = round_trips(&mut echo, length, PING_GAP)?;
            flow.finish()?;
            vec![
                (Metric::LoadedMedian, quantile(&times, 0.5)),
                (Metric::LoadedTail, quantile(&times, 0.99)),
            ]
        }
        Measurement::Idle | Measurement::Scale | Measurement::Kill | Measurement::Freeze => {
            unreachable!("{measurement:?} is not a run on a standing chain")
        }
    };
    chain.check_path()?;
    Ok(run)
}

/// Bulk on a chain that has carried no other kind of load, so that its peak memory is this one's.
pub fn at_scale(chain: &dyn Chain, scale: Scale, length: Duration) -> Result<Vec<(Metric, f64)>> {
    let count = match scale {
        Scale::Flows(flows) => flows,
        Scale::Links(_) => 1,
    };
    let flows = (0..count).map(|_| chain.bulk()).collect::<Result<_>>()?;
    let rate = rate(chain, flows, short_warm_up(length), length, &mut Vec::new())?;
    let mut peak = 0.0_f64;
    for process in chain.processes() {
        peak = peak.max(process.peak_resident_bytes()?);
    }
    Ok(vec![
        (Metric::ScaledCpu(scale), rate.total_cpu),
        (Metric::ScaledMemory(scale), peak),
    ])
}

fn short_warm_up(length: Duration) -> Duration {
    (length / 5).min(Duration::from_millis(300))
}

fn rate(
    chain: &dyn Chain,
    flows: Vec<Flow>,
    warm_up: Duration,
    length: Duration,
    usage: &mut Vec<(String, f64)>,
) -> Result<Rate> {
    let processes = chain.processes();
    let arrived = || -> Result<u64> { flows.iter().map(|flow| flow.arrived_beyond(0)).sum() };
    arrived()?;
    sleep(warm_up);
    let (first, start) = (arrived()?, Instant::now());
    let (before, own_before) = (cpu_seconds(&processes)?, own_cpu_seconds()?);
    sleep(length);
    let progress = || Ok(Some(arrived()? - first).filter(|&amount| amount > 0));
    let arrived = wait_until("more data to arrive", progress)? as f64;
    let elapsed = start.elapsed().as_secs_f64();
    let (after, own_after) = (cpu_seconds(&processes)?, own_cpu_seconds()?);
    flows.iter().for_each(Flow::stop);
    flows.into_iter().try_for_each(Flow::finish)?;

    let forwarders = Vec::from_iter(chain.forwarders().into_iter().map(Process::id));
    let (mut forwarding, mut total) = (0.0, 0.0);
    for ((process, before), after) in processes.iter().zip(before).zip(after) {
        usage.push((process.name.clone(), (after - before) / elapsed));
        total += after - before;
        if forwarders.contains(&process.id()) {
            forwarding += (after - before) / forwarders.len() as f64;
        }
    }
    usage.push(("load and line".into(), (own_after - own_before) / elapsed));
    Ok(Rate {
        arrivals: arrived / elapsed,
        forwarder_cpu: forwarding / arrived,
        total_cpu: total / arrived,
    })
}

pub fn cpu_seconds(processes: &[&Process]) -> Result<Vec<f64>> {
    let seconds = |process: &&Process| Ok(process.cpu()?.as_secs_f64());
    processes.iter().map(seconds).collect()
}

fn own_cpu_seconds() -> Result<f64> {
    Ok(Duration::from(ClockId::CLOCK_PROCESS_CPUTIME_ID.now()?).as_secs_f64())
}

/// Times round trips one after another, in seconds. The first may open a session, and is left out.
fn round_trips(echo: &mut Echo, length: Duration, gap: Duration) -> Result<Vec<f64>> {
    echo(0)?;
    let (mut times, end) = (Vec::new(), Instant::now() + length);
    while times.is_empty() || Instant::now() < end {
        sleep(gap);
        times.push(echo(times.len() as u64 + 1)?.as_secs_f64());
    }
    Ok(times)
}
