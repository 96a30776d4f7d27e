//! Shutting a member out.

use futures::future::join_all;
use laslin_client::{Revoked, Status};
use rustix::process::Signal;
use tokio::time::Instant;

use super::*;
use crate::harness::{Call, Echo};

fn is_linked(status: &Status, to: &Daemon) -> bool {
    let mut links = (status.neighbors.iter())
        .chain(&status.shortcuts)
        .chain(&status.leaves);
    links.any(|link| link.id == to.id)
}

#[tokio::test]
async fn a_revoked_member_loses_every_link_and_connection_in_a_fleet_of_32() {
    let (net, echo) = (Net::big().await, Echo::start().await);
    let mut fleet = vec![found(&net, "hub").await];
    for wave in Vec::from_iter(1..31).chunks(6) {
        let names = Vec::from_iter(wave.iter().map(|number| format!("m{number}")));
        let added = join_all(names.iter().map(|name| add(&net, &fleet[0], name))).await;
        fleet.extend(added);
    }
    let launch = host(&net)
        .set("--prediction", 7)
        .set("--expose", echo.service());
    let villain = joined(launch.set("--join", token(&fleet[0], "villain").await)).await;
    let mut calls = Vec::new();
    for member in fleet.iter().step_by(4) {
        calls.push(Call::open(member, &villain).await.unwrap());
    }
    // Frozen, it ends nothing by itself. Silence alone would end a session only after minutes.
    villain.signal(Signal::STOP);
    let started = Instant::now();
    assert_eq!(fleet[0].client.revoke("villain").await, Ok(Revoked::Member));
    join_all(calls.into_iter().map(Call::breaks)).await;
    for member in &fleet {
        member.logged("revoked a certificate of villain").await;
        member
            .reaches("the end of the link", |it| !is_linked(it, &villain))
            .await;
    }
    eprintln!("shut out in {:?}", started.elapsed());

    villain.signal(Signal::CONT);
    assert_eq!(villain.exit().await.code(), Some(1));
    villain.logged("certificate of villain was revoked").await;
    fleet[30].delivers_to(&fleet[1]).await;
    fails(
        fleet[5].client.resolve("villain").await,
        ErrorKind::NoSuchNode,
        "it was revoked",
    );
}

#[tokio::test]
async fn it_cannot_return_through_a_member_that_was_down_nor_after_a_restart_of_all() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let (away, villain) = (
        add(&net, &hub, "away").await,
        add(&net, &hub, "villain").await,
    );
    villain.stop().await;
    away.stop().await;
    hub.client.revoke("villain").await.unwrap();
    let away = joined(plain(&away)).await;
    away.logged("revoked a certificate of villain").await;
    away.stop().await;
    hub.kill().await;

    // It forgets the news each time, as a hostile host would.
    let roster = villain.launch.data_dir().join("roster.bin");
    for member in [&away, &hub] {
        let member = plain(member).start().await;
        std::fs::remove_file(&roster).unwrap();
        plain(&villain)
            .via(&member)
            .refused(1, &["was revoked"])
            .await;
        assert!(!is_linked(&member.status().await, &villain));
        member.stop().await;
    }
    villain
        .launch
        .clone()
        .refused(1, &["was revoked", "new invite"])
        .await;
}

#[tokio::test]
async fn the_name_can_be_given_out_again_even_to_a_host_that_missed_the_news() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let laptop = add(&net, &hub, "laptop").await;
    let old_key = laptop.status().await.peer_id;
    laptop.stop().await;
    assert_eq!(hub.client.revoke("LAPTOP").await, Ok(Revoked::Member));
    assert_eq!(hub.client.revoke("laptop").await, Ok(Revoked::Already));
    fails(
        hub.client.revoke("labtop").await,
        ErrorKind::NoSuchNode,
        "no such member",
    );

    let launch = plain(&laptop).set("--join", token(&hub, "laptop").await);
    let process = launch.spawn();
    process.logged("the invite was accepted").await;
    process.stop().await;
    let again = joined(launch).await;
    assert!(again.id == laptop.id && again.status().await.peer_id != old_key);
    hub.delivers_to(&again).await;
}
