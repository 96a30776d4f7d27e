//! What runs when. Contenders take turns within each repeat, so that a slow spell hits them alike.

use std::env;
use std::path::PathBuf;
use std::process::ExitCode;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;

use crate::chain::laslin::{Laslin, Shortcuts};
use crate::chain::yggdrasil::Yggdrasil;
use crate::chain::{Chain, libp2p, tcp};
use crate::measure::{self, cpu_seconds};
use crate::network::{self, Network, Wire};
use crate::options::{Contender, Measurement, Options};
use crate::process::Process;
use crate::report::{Metric, Report, setting};
use crate::{outage, stranger};

type Chains = Vec<(Contender, Box<dyn Chain>)>;

struct Bench {
    options: Options,
    bin_dir: PathBuf,
    isolated: bool,
    /// The program, if Yggdrasil takes part.
    yggdrasil: Option<PathBuf>,
    report: Report,
}

pub fn run(options: Options) -> Result<ExitCode> {
    use Measurement::{Bulk, Delay, Idle, Loaded, Loss, Messages, RoundTrip};
    let mut bench = Bench::new(options)?;
    let setting = setting::describe(&bench.options, &bench.bin_dir, bench.isolated);
    bench.stage(Wire::Clean, &[Idle, Messages, Bulk, RoundTrip, Loaded])?;
    if bench.isolated {
        bench.stage(Wire::Delayed, &[Delay])?;
        bench.stage(Wire::Lossy, &[Loss])?;
    }
    if bench.options.runs(Contender::Laslin) {
        bench.stage(Wire::Clean, &[Measurement::Shortcuts])?;
        bench.outages(Measurement::Kill, Signal::SIGKILL, Metric::Killed)?;
        bench.outages(Measurement::Freeze, Signal::SIGSTOP, Metric::Frozen)?;
    }
    bench.strangers()?;
    print!("{}{setting}", bench.report);
    Ok(ExitCode::from(u8::from(bench.report.has_failures())))
}

impl Bench {
    fn new(options: Options) -> Result<Self> {
        let own_dir = env::current_exe()?.with_file_name("");
        let bin_dir = options.bin_dir.clone().unwrap_or(own_dir);
        for program in ["laslind", "laslinctl"].map(|name| bin_dir.join(name)) {
            ensure!(
                program.is_file() || !options.runs(Contender::Laslin),
                "{} is missing; build it, or name its directory in LASLIN_BIN_DIR",
                program.display()
            );
        }
        let isolated = !options.loopback && network::can_isolate();
        let wanted = options.runs(Contender::Yggdrasil);
        let mut report = Report::default();
        if !isolated {
            report.note(
                "Skipped Yggdrasil, delay and loss: they need network namespaces, and so root.",
            );
        } else if wanted && options.yggdrasil.is_none() {
            report.note("Skipped Yggdrasil: YGGDRASIL_BIN names no program.");
        }
        Ok(Self {
            yggdrasil: options.yggdrasil.clone().filter(|_| isolated && wanted),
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
    fn stage(&mut self, wire: Wire, measurements: &[Measurement]) -> Result<()> {
        let mut measurements = measurements.to_vec();
        measurements.retain(|measurement| self.options.measures(*measurement));
        if measurements.is_empty() {
            return Ok(());
        }
        let network = self.network(wire)?;
        let shortcuts = match measurements[..] {
            [Measurement::Shortcuts] => Shortcuts::On,
            _ => Shortcuts::Off,
        };
        let mut chains = self.start_chains(&network, shortcuts);
        if measurements[0] == Measurement::Idle {
            measurements.remove(0);
            self.idle(&chains)?;
        }
        for _ in 0..self.options.repeats() {
            for &measurement in &measurements {
                // Drop a chain that has failed, since its last flow may still be using the CPU.
                chains
                    .retain(|(contender, chain)| self.take_turn(measurement, *contender, &**chain));
            }
            let turn = chains.len().min(1);
            chains.rotate_left(turn);
        }
        let is_load = |measurement| !matches!(measurement, &Measurement::RoundTrip);
        if shortcuts == Shortcuts::Off && measurements.iter().any(is_load) {
            for (contender, forwarder) in daemons(&chains) {
                let peak = forwarder.peak_resident_bytes()?;
                self.report.raise(Metric::PeakMemory, contender, peak);
            }
        }
        let overruns = network.overruns()?;
        if overruns > 0 {
            let (stage, text) = (measurements[0], "the line fell behind and lost");
            self.report
                .note(&format!("{stage:?}: {text} {overruns} packets."));
        }
        Ok(())
    }

    fn start_chains(&mut self, network: &Network, shortcuts: Shortcuts) -> Chains {
        fn boxed(chain: impl Chain + 'static) -> Box<dyn Chain> {
            Box::new(chain)
        }
        let mut chains = Chains::new();
        for contender in Contender::ALL {
            let chain = match (contender, &self.yggdrasil) {
                _ if !self.options.runs(contender) => continue,
                (Contender::Laslin, _) => {
                    Laslin::start(network, &self.bin_dir, shortcuts).map(boxed)
                }
                _ if shortcuts == Shortcuts::On => continue,
                (Contender::Yggdrasil, None) => continue,
                (Contender::Yggdrasil, Some(program)) => {
                    Yggdrasil::start(network, program).map(boxed)
                }
                (Contender::Libp2p, _) => libp2p::Relays::start(network).map(boxed),
                (Contender::Tcp, _) => tcp::Relays::start(network).map(boxed),
            };
            match chain {
                Ok(chain) => chains.push((contender, chain)),
                Err(error) => self.report.fail(contender, &error.context("starting")),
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
        contender: Contender,
        chain: &dyn Chain,
    ) -> bool {
        match measure::run(measurement, chain, self.options.length()) {
            Ok(run) => {
                self.report.add(contender, &run.samples);
                let shares = run.usage.iter();
                let shares = shares.map(|(name, share)| format!("{name}: {:.0}%", share * 100.0));
                if !run.usage.is_empty() {
                    eprintln!("{:10} {}", "", shares.collect::<Vec<_>>().join(", "));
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

    /// Watches the forwarders of all chains at once, before any has carried a load.
    fn idle(&mut self, chains: &Chains) -> Result<()> {
        let (contenders, processes): (Vec<_>, Vec<_>) = daemons(chains).unzip();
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
            let outage = Laslin::start(&network, &self.bin_dir, Shortcuts::Off)
                .and_then(|chain| outage::measure(&chain, victim, signal));
            let samples = outage.map(|outage| vec![(metric, outage.as_secs_f64())]);
            self.record(measurement, Contender::Laslin, samples);
        }
        Ok(())
    }

    fn strangers(&mut self) -> Result<()> {
        if !self.options.measures(Measurement::Stranger) {
            return Ok(());
        }
        let network = self.network(Wire::Clean)?;
        let (host, crowd) = (&network.hosts[0], self.options.crowd());
        if self.options.runs(Contender::Laslin) {
            let samples = stranger::laslin(host, &self.bin_dir, crowd);
            self.record(Measurement::Stranger, Contender::Laslin, samples);
        }
        if self.options.runs(Contender::Libp2p) {
            // Ten seconds is libp2p's default.
            let idle = Duration::from_secs(if self.options.quick { 1 } else { 10 });
            let samples = stranger::kademlia(host, crowd, idle);
            self.record(Measurement::Stranger, Contender::Libp2p, samples);
        }
        Ok(())
    }

    fn record(
        &mut self,
        measurement: Measurement,
        contender: Contender,
        samples: Result<Vec<(Metric, f64)>>,
    ) {
        match samples.with_context(|| format!("{measurement:?}")) {
            Ok(samples) => self.report.add(contender, &samples),
            Err(error) => self.report.fail(contender, &error),
        }
    }
}

/// The forwarders that are whole daemons, whose memory is worth reporting.
fn daemons(chains: &Chains) -> impl Iterator<Item = (Contender, &Process)> {
    let chains = chains.iter().filter(|(contender, _)| contender.is_daemon());
    chains.flat_map(|(contender, chain)| chain.forwarders().map(|process| (*contender, process)))
}
