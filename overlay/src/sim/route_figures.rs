//! What bypasses and the look-ahead do to paths and to idle traffic.

use std::time::Duration;

use super::failure::Failure;
use super::regions::Region;
use super::world::Sim;
use crate::host::{Host, RoleSetting};

const PATHS: usize = 20_000;
/// Long enough for every host to win or give up its races.
const SETTLING: Duration = Duration::from_secs(20);
/// One gap between idle probes.
const IDLE: Duration = Duration::from_secs(30);

/// Measurements of one fleet at rest.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct RouteFigures {
    /// Hops between random pairs.
    pub mean_path: f64,
    /// The share of those paths that pass through the node that is on the most.
    pub busiest_share: f64,
    /// The round trip of all those paths, over that of direct links. `None` without regions.
    pub stretch: Option<f64>,
    /// Neighbors and bypasses of a node.
    pub mean_links: f64,
    /// The bypasses among them.
    pub mean_bypasses: f64,
    /// Control messages a second that an idle node sends, besides heartbeats.
    pub idle_messages: f64,
    /// The same for the node that sends the most.
    pub busiest_idle_messages: f64,
}

impl Sim {
    /// An exact overlay of whole hosts with `slots` each, grown by joins through random members. The
    /// hosts take turns at the `regions`, if there are any.
    pub fn grown(
        seed: u64,
        nodes: usize,
        slots: usize,
        regions: &[Region],
    ) -> Result<Self, Failure> {
        let mut sim = Self::new(seed);
        while sim.hosts.len() < nodes {
            let members = sim.hosts.len();
            for host in members..nodes.min(members + 1 + members / 4) {
                let mut setup = sim.setup();
                setup.shortcuts = slots;
                if members > 0 {
                    setup.bootstrap = vec![sim.draw(members)];
                }
                sim.add(setup);
                sim.set_role(host, Some(RoleSetting::Member));
                sim.hosts[host].region = regions.get(host % regions.len().max(1)).copied();
                sim.start(host);
            }
            sim.run(Duration::from_secs(1));
            sim.notes.clear();
            sim.host_notes.clear();
        }
        sim.run(SETTLING);
        sim.converge(Duration::from_secs(60))?;
        Ok(sim)
    }

    /// Measures a fleet in which every host is running, for which it lets 30 s pass.
    pub fn route_figures(&mut self) -> Result<RouteFigures, Failure> {
        let nodes = self.hosts.len();
        let before: Vec<u64> = self.hosts.iter().map(|it| it.counts.messages).collect();
        self.run(IDLE);
        let counts = self.hosts.iter().zip(before);
        let sent: Vec<u64> = counts
            .map(|(it, before)| it.counts.messages - before)
            .collect();

        let (mut hops, mut forwarded) = (0, vec![0; nodes]);
        let (mut time, mut direct) = (Duration::ZERO, Duration::ZERO);
        for _ in 0..PATHS {
            let from = self.draw(nodes);
            let to = (from + 1 + self.draw(nodes - 1)) % nodes;
            let path = self.path(from, to).ok_or(Failure::Path(from, to, None))?;
            hops += path.len() - 1;
            path[1..path.len() - 1]
                .iter()
                .for_each(|&host| forwarded[host] += 1);
            time += path
                .windows(2)
                .map(|hop| self.distance(hop[0], hop[1]))
                .sum::<Duration>();
            direct += self.distance(from, to);
        }
        let mean = |count: fn(&Host) -> usize| {
            let hosts = self.hosts.iter().filter_map(|it| it.whole());
            hosts.map(count).sum::<usize>() as f64 / nodes as f64
        };
        Ok(RouteFigures {
            mean_path: hops as f64 / PATHS as f64,
            busiest_share: f64::from(forwarded.into_iter().max().unwrap_or(0)) / PATHS as f64,
            stretch: (!direct.is_zero()).then(|| time.div_duration_f64(direct)),
            mean_links: mean(|host| host.neighbors().len() + host.bypasses().len()),
            mean_bypasses: mean(|host| host.bypasses().len()),
            idle_messages: sent.iter().sum::<u64>() as f64 / nodes as f64 / IDLE.as_secs_f64(),
            busiest_idle_messages: sent.into_iter().max().unwrap_or(0) as f64 / IDLE.as_secs_f64(),
        })
    }
}
