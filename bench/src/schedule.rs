//! What runs when. Contenders take turns within each repeat, so that a slow spell hits them alike.

use std::env;
use std::path::PathBuf;
use std::process::ExitCode;
use std::thread::sleep;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use nix::sys::signal::Signal;

use crate::chain::daemon::Link;
use crate::chain::laslin::{Front, Laslin};
use crate::chain::library::Library;
use crate::chain::{Chain, nebula, tcp, wireguard, yggdrasil};
use crate::measure::{self, cpu_seconds};
use crate::network::{self, Host, Network, Wire};
use crate::options::{Contender, Measurement, Options};
use crate::outage;
use crate::report::{Metric, Report, Scale, setting};

type Chains = Vec<(Contender, Box<dyn Chain>)>;

struct Bench {
    options: Options,
    bin_dir: PathBuf,
    isolated: bool,
    report: Report,
}

pub fn run(options: Options) -> Result<ExitCode> {
    use Measurement::{Bulk, Delay, Idle, Loaded, Loss, Messages, Punched, RoundTrip};
    let mut bench = Bench::new(options)?;
    let setting = setting::describe(&bench.options, &bench.bin_dir, bench.isolated);
    bench.stage(1, Wire::Clean, &[Idle, Bulk, RoundTrip, Messages])?;
    bench.stage(1, Wire::Clean, &[Punched])?;
    bench.stage(3, Wire::Clean, &[Bulk, RoundTrip, Messages, Loaded])?;
    if bench.isolated {
        bench.stage(3, Wire::Delayed, &[Delay])?;
        bench.stage(3, Wire::Lossy, &[Loss])?;
    }
    if bench.options.runs(Contender::Laslin) && bench.options.spans(3) {
        bench.scales()?;
        bench.outages(Measurement::Kill, Signal::SIGKILL, Metric::Killed)?;
        bench.outages(Measurement::Freeze, Signal::SIGSTOP, Metric::Frozen)?;
    }
    print!("{}{setting}", bench.report);
    Ok(ExitCode::from(u8::from(bench.report.has_failures())))
}

impl Bench {
    fn new(options: Options) -> Result<Self> {
        let own_dir = env::current_exe()?.with_file_name("");
        let bin_dir = options.bin_dir.clone().unwrap_or(own_dir);
        let program = bin_dir.join("laslind");
        ensure!(
            program.is_file(),
            "{} is missing; build it, or name its directory in LASLIN_BIN_DIR",
            program.display()
        );
        let isolated = !options.loopback && network::can_isolate();
        let mut report = Report::default();
        if !isolated {
            report.note("Skipped devices, delay and loss: they need namespaces, and so root.");
        } else if options.peers.is_none() {
            report.note("Skipped the other overlays: PEERS_DIR names no directory.");
        }
        Ok(Self {
            options,
            bin_dir,
            isolated,
            report,
        })
    }

    fn network(&self, wire: Wire) -> Result<Network> {
        if self.isolated {
            Network::isolated(wire).context("cannot lay out the namespaces; --loopback needs none")
        } else {
            Ok(Network::loopback())
        }
    }

    /// Starts every contender's chain on one network, and repeats the measurements on them.
    fn stage(&mut self, hops: usize, wire: Wire, measurements: &[Measurement]) -> Result<()> {
        let mut measurements = measurements.to_vec();
        measurements.retain(|measurement| self.options.measures(*measurement));
        if measurements.is_empty() || !self.options.spans(hops) {
            return Ok(());
        }
        let network = self.network(wire)?;
        let mut chains = self.start_chains(&network.hosts[..=hops], measurements[0]);
        if measurements[0] == Measurement::Idle {
            measurements.remove(0);
            self.idle(&chains)?;
        }
        for _ in 0..self.options.repeats() {
            for &measurement in &measurements {
                // Drop a chain that has failed, since its last flow may still be using the CPU.
                chains.retain(|(who, chain)| self.take_turn(measurement, hops, *who, &**chain));
            }
            let turn = chains.len().min(1);
            chains.rotate_left(turn);
        }
        let overruns = network.overruns()?;
        if overruns > 0 {
            let (stage, text) = (measurements[0], "the line fell behind and lost");
            self.report
                .note(&format!("{stage:?}: {text} {overruns} packets."));
        }
        Ok(())
    }

    /// Returns nothing if the contender has no such chain.
    fn start_chain(
        &self,
        contender: Contender,
        hosts: &[Host],
        first: Measurement,
    ) -> Result<Option<Box<dyn Chain>>> {
        let link = match first {
            Measurement::Punched => Link::Quic,
            _ => Link::Tcp,
        };
        let laslin = |front| Laslin::start(hosts, &self.bin_dir, front, link);
        let peers = self.options.peers.as_ref().filter(|_| self.isolated);
        let direct = hosts.len() == 2;
        Ok(Some(match (contender, peers) {
            (Contender::Laslin, _) => Box::new(laslin(Front::Forward)?),
            (Contender::Device, _) if self.isolated => Box::new(laslin(Front::Device)?),
            _ if link == Link::Quic => return Ok(None),
            (Contender::Library, _) => Box::new(Library::start(hosts, &self.bin_dir)?),
            (Contender::Tcp, _) => Box::new(tcp::Relays::start(hosts)?),
            (Contender::Yggdrasil, Some(peers)) => Box::new(yggdrasil::start(hosts, peers)?),
            (Contender::Wireguard, Some(peers)) if direct => {
                Box::new(wireguard::start(hosts, peers)?)
            }
            (Contender::Nebula, Some(peers)) if direct => Box::new(nebula::start(hosts, peers)?),
            _ => return Ok(None),
        }))
    }

    fn start_chains(&mut self, hosts: &[Host], first: Measurement) -> Chains {
        let mut chains = Chains::new();
        for &contender in Contender::value_variants() {
            if self.options.runs(contender) {
                match self.start_chain(contender, hosts, first) {
                    Ok(chain) => chains.extend(chain.map(|chain| (contender, chain))),
                    Err(error) => self.report.fail(contender, &error.context("starting")),
                }
            }
        }
        if self.options.pids {
            eprintln!("pid {} laslin-bench", std::process::id());
            for process in chains.iter().flat_map(|(_, chain)| chain.processes()) {
                eprintln!("pid {} {}", process.id(), process.name);
            }
        }
        chains
    }

    /// Returns whether it went well.
    fn take_turn(
        &mut self,
        measurement: Measurement,
        hops: usize,
        contender: Contender,
        chain: &dyn Chain,
    ) -> bool {
        match measure::run(measurement, chain, hops, self.options.length()) {
            Ok(run) => {
                self.report.add(contender, &run.samples);
                let shares = run.usage.iter();
                let shares = shares.map(|(name, share)| format!("{name}: {:.0}%", share * 100.0));
                if !run.usage.is_empty() {
                    eprintln!("{:15} {}", "", shares.collect::<Vec<_>>().join(", "));
                }
                true
            }
            Err(error) => {
                self.report
                    .fail(contender, &error.context(format!("{measurement:?}")));
                for process in chain.processes() {
                    eprint!("  {}:\n{}", process.name, process.last_words());
                }
                false
            }
        }
    }

    /// Watches the nodes of all chains at once, before any has carried a load.
    fn idle(&mut self, chains: &Chains) -> Result<()> {
        let nodes = chains.iter().flat_map(|(contender, chain)| {
            chain.processes().into_iter().map(|node| (*contender, node))
        });
        let (contenders, processes): (Vec<_>, Vec<_>) = nodes.unzip();
        if processes.is_empty() {
            return Ok(());
        }
        // By default this outlasts the work of starting, and the watch spans LASLiN's slowest timer.
        sleep(2 * self.options.length());
        let (start, before) = (Instant::now(), cpu_seconds(&processes)?);
        sleep(20 * self.options.length());
        let (elapsed, after) = (start.elapsed().as_secs_f64(), cpu_seconds(&processes)?);
        for (index, contender) in contenders.into_iter().enumerate() {
            let samples = [
                (Metric::IdleCpu, (after[index] - before[index]) / elapsed),
                (Metric::IdleMemory, processes[index].resident_bytes()?),
            ];
            self.report.add(contender, &samples);
        }
        Ok(())
    }

    /// Only LASLiN finds a way around: the other chains are wired by hand.
    fn outages(&mut self, measurement: Measurement, signal: Signal, metric: Metric) -> Result<()> {
        if !self.options.measures(measurement) {
            return Ok(());
        }
        let network = self.network(Wire::Clean)?;
        for victim in [1, 2]
            .into_iter()
            .cycle()
            .take(self.options.repeats() as usize)
        {
            let outage = Laslin::start(&network.hosts, &self.bin_dir, Front::Forward, Link::Tcp)
                .and_then(|chain| outage::measure(&chain, victim, signal));
            let samples = outage.map(|outage| vec![(metric, outage.as_secs_f64())]);
            self.record(measurement, samples);
        }
        Ok(())
    }

    fn scales(&mut self) -> Result<()> {
        use Scale::{Flows, Links};
        if !self.options.measures(Measurement::Scale) {
            return Ok(());
        }
        let hosts = &self.network(Wire::Clean)?.hosts;
        let most = if self.options.quick { 20 } else { 200 };
        for scale in [Flows(1), Flows(most / 2), Links(10), Links(most)] {
            let mut chain = Laslin::start(hosts, &self.bin_dir, Front::Forward, Link::Tcp)?;
            if let Links(links) = scale {
                chain = chain.with_links(links, &hosts[0])?;
            }
            for _ in 0..self.options.repeats() {
                let samples = measure::at_scale(&chain, scale, self.options.length());
                self.record(Measurement::Scale, samples);
            }
        }
        Ok(())
    }

    fn record(&mut self, measurement: Measurement, samples: Result<Vec<(Metric, f64)>>) {
        match samples.with_context(|| format!("{measurement:?}")) {
            Ok(samples) => self.report.add(Contender::Laslin, &samples),
            Err(error) => self.report.fail(Contender::Laslin, &error),
        }
    }
}
