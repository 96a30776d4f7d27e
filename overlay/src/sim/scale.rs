//! How costs grow with the number of nodes.

use std::time::Duration;

use super::failure::Failure;
use super::world::Sim;

const JOINS: usize = 100;
const PATHS: usize = 20_000;
/// One gap between idle probes.
const IDLE: Duration = Duration::from_secs(30);

/// Measurements of one exact overlay.
#[derive(Clone, Copy, Debug)]
pub struct Figures {
    /// Control messages that one join causes, on all links together; hellos and closing are not counted.
    pub messages_per_join: f64,
    /// Hops between random pairs.
    pub mean_path: f64,
    /// Neighbors of a node. An idle node sends each of them a heartbeat a second.
    pub mean_degree: f64,
    /// The most neighbors of any node.
    pub largest_degree: usize,
    /// Control messages a second that an idle node sends, besides heartbeats.
    pub idle_messages: f64,
    /// The same for the node that sends the most.
    pub busiest_idle_messages: f64,
    /// Timers a second of an idle node.
    pub idle_wakeups: f64,
}

/// Grows an overlay by joins through random members, and measures it. `predict` maps a node's place
/// on the line, from 0 to 1, to its prediction.
pub fn figures(seed: u64, nodes: usize, predict: impl Fn(f64) -> i64) -> Result<Figures, Failure> {
    let mut sim = Sim::new(seed);
    let join = |sim: &mut Sim, members: usize| {
        let mut setup = sim.setup();
        setup.prediction = predict(setup.id.as_u128() as f64 / u64::MAX as f64);
        if members > 0 {
            setup.bootstrap = vec![sim.draw(members)];
        }
        sim.spawn(setup);
    };
    let lone_joins = JOINS.min(nodes / 2);
    while sim.hosts.len() < nodes - lone_joins {
        let members = sim.hosts.len();
        for _ in 0..(1 + members / 4).min(nodes - lone_joins - members) {
            join(&mut sim, members);
        }
        sim.run(Duration::from_secs(1));
        sim.notes.clear();
    }
    sim.run(Duration::from_secs(2));
    sim.converge(Duration::from_secs(60))?;
    for _ in 0..lone_joins {
        let members = sim.hosts.len();
        sim.tracing = true;
        join(&mut sim, members - members / 2);
        // Among many nodes, joins that overlap in time still do not meet.
        sim.run(Duration::from_millis(if nodes > 5000 { 20 } else { 500 }));
    }
    sim.run(Duration::from_secs(10));
    sim.check_exact()?;

    let before: Vec<_> = sim.hosts.iter().map(|host| host.counts).collect();
    sim.run(IDLE);
    let counts = || sim.hosts.iter().map(|host| host.counts).zip(&before);
    let sent = || counts().map(|(after, before)| after.messages - before.messages);
    let wakeups = counts().map(|(after, before)| after.wakeups - before.wakeups);
    let degrees = || (0..nodes).map(|host| sim.node(host).neighbors().count());
    let node_seconds = nodes as f64 * IDLE.as_secs_f64();
    let mut figures = Figures {
        messages_per_join: sim.traced_messages as f64 / lone_joins as f64,
        mean_path: 0.0,
        mean_degree: degrees().sum::<usize>() as f64 / nodes as f64,
        largest_degree: degrees().max().unwrap_or(0),
        idle_messages: sent().sum::<u64>() as f64 / node_seconds,
        busiest_idle_messages: sent().max().unwrap_or(0) as f64 / IDLE.as_secs_f64(),
        idle_wakeups: wakeups.sum::<u64>() as f64 / node_seconds,
    };
    for _ in 0..PATHS {
        let from = sim.draw(nodes);
        let to = (from + 1 + sim.draw(nodes - 1)) % nodes;
        let path = sim.path(from, to).ok_or(Failure::Path(from, to, None))?;
        figures.mean_path += (path.len() - 1) as f64 / PATHS as f64;
    }
    Ok(figures)
}
