//! A host that starts before the rest of its fleet.

use laslin_overlay::sim::Sim;
use laslin_overlay::{Note, State};

use crate::{count_notes, line, millis, secs};

fn fleet(seed: u64, hosts: usize, bootstrap: &[usize]) -> Sim {
    let mut sim = Sim::new(seed);
    for _ in 0..hosts {
        let mut setup = sim.setup();
        setup.bootstrap = bootstrap.to_vec();
        sim.add(setup);
    }
    sim
}

#[test]
fn a_host_on_its_own_bootstrap_list_joins_once_the_others_have_failed() {
    let mut sim = fleet(0, 3, &[0, 1]);
    sim.crash(1);
    sim.start(0);
    sim.run(secs(4));
    assert_eq!(sim.node(0).state(), State::Joining);
    sim.run(secs(2));
    assert_eq!(sim.node(0).state(), State::Joined);
    assert_eq!(sim.node(0).unreached_members(), []);
    sim.start(1);
    sim.start(2);
    sim.converge(secs(2)).unwrap();
    assert_eq!(count_notes(&sim, |note| *note == Note::Isolated), 0);
}

#[test]
fn two_first_hosts_that_could_not_reach_each_other_merge() {
    let mut sim = fleet(0, 4, &[0, 1]);
    sim.partition(&[1, 3]);
    (0..4).for_each(|host| sim.start(host));
    sim.run(secs(60));
    sim.check_exact().unwrap();
    sim.partition(&[]);
    sim.converge(secs(5)).unwrap();
}

#[test]
fn hosts_that_share_one_bootstrap_name_form_one_overlay() {
    for seed in 0..200 {
        let hosts: Vec<usize> = (0..2 + seed as usize % 7).collect();
        let mut sim = fleet(seed, hosts.len(), &[]);
        sim.set_name(&hosts);
        for &host in &hosts {
            sim.start(host);
            if seed % 3 > 0 {
                sim.run(millis(seed % 3 * 20));
            }
        }
        sim.converge(secs(15))
            .unwrap_or_else(|failure| panic!("seed {seed}: {failure}"));
    }
}

#[test]
fn a_restarted_node_that_is_alone_names_the_members_that_it_cannot_reach() {
    let mut sim = line(3);
    assert_eq!(sim.node(0).unreached_members(), []);
    sim.kill(0);
    sim.partition(&[0]);
    sim.start(0);
    sim.run(secs(60));
    assert_eq!(sim.node(0).state(), State::Joined);
    assert_eq!(sim.node(0).unreached_members().len(), 2);
    sim.partition(&[]);
    sim.converge(secs(5)).unwrap();
    assert_eq!(sim.node(0).unreached_members(), []);
}

#[test]
fn groups_that_formed_apart_under_one_bootstrap_name_merge() {
    for (seed, apart) in (0..20).zip([&[0][..], &[0, 1, 2]].into_iter().cycle()) {
        let mut sim = fleet(seed, 6, &[]);
        sim.set_name(&[0, 1, 2, 3, 4, 5]);
        sim.partition(apart);
        (0..6).for_each(|host| sim.start(host));
        sim.converge(secs(2)).unwrap();
        sim.run(secs(1));
        sim.partition(&[]);
        sim.converge(secs(20)).unwrap();
    }
}
