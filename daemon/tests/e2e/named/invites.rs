//! Getting in, and each way of being refused.

use std::fs;
use std::time::Duration;

use laslin_client::{Revoked, State};
use rustix::process::Signal;

use super::*;
use crate::harness::{expect, until};

#[tokio::test]
async fn an_invite_works_once_from_any_source_and_no_secret_is_logged() {
    let net = Net::small();
    let chatty = || host(&net).set("--log-level", "debug");
    let hub = chatty().set("--init", "Hub").start().await;
    let tokens = [
        token(&hub, "a").await,
        token(&hub, "b").await,
        token(&hub, "c").await,
    ];
    let lines = tokens[0]
        .as_bytes()
        .chunks(40)
        .map(|line| String::from_utf8_lossy(line));
    let mail = format!(
        "> laslind --join {} \r\n> \r\nBye",
        Vec::from_iter(lines).join("\r\n> ")
    );
    let from_stdin = format!("exec \"$@\" <{}", net.write("invite", &tokens[2]));
    let members = [
        joined(chatty().set("--join", net.write("mail", mail))).await,
        joined(chatty().env("LASLIN_JOIN", format!("  {}\n", tokens[1]))).await,
        joined(
            chatty()
                .set("--join", "-")
                .under(["sh", "-c", &from_stdin, "sh"].map(Into::into).into()),
        )
        .await,
    ];
    for (member, name) in members.iter().zip(["a", "b", "c"]) {
        assert_eq!(member.status().await.name.as_deref(), Some(name));
        member.delivers_to(&hub).await;
    }
    let late = chatty().set("--join", &tokens[1]);
    let mut logs = vec![late.refused(1, &["invite is spent"]).await, hub.log()];
    logs.extend(members.iter().map(|member| member.log()));
    let authority = fs::read_to_string(hub.launch.data_dir().join("authority.toml")).unwrap();
    let keys = authority.split('"').filter(|part| part.len() == 64);
    let secrets = Vec::from_iter(keys.chain(tokens.iter().map(|token| &token[60..90])));
    assert_eq!(secrets.len(), 5);
    assert!(
        !logs
            .iter()
            .any(|log| secrets.iter().any(|secret| log.contains(secret)))
    );
}

#[tokio::test]
async fn an_invite_that_is_expired_canceled_replaced_or_cut_short_is_refused() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let expired = hub
        .client
        .invite("a", Duration::from_millis(1))
        .await
        .unwrap()
        .token;
    let (canceled, replaced) = (token(&hub, "b").await, token(&hub, "c").await);
    assert_eq!(hub.client.revoke("b").await, Ok(Revoked::Invite));
    let good = token(&hub, "c").await;
    let newcomer = host(&net);
    for (invite, code, words) in [
        (&expired[..], 1, "invite has expired"),
        (&canceled, 1, "invite was canceled"),
        (&replaced, 1, "replaced by a newer one"),
        (&good[..good.len() - 1], 2, "cut short"),
        (&good[3..], 2, "no invite"),
    ] {
        let log = newcomer
            .clone()
            .set("--join", invite)
            .refused(code, &[words])
            .await;
        assert!(!log.contains(&invite[60..90]));
    }
    let member = joined(newcomer.set("--join", good)).await;
    fails(
        hub.client.invite("C", PATIENCE).await,
        ErrorKind::Refused,
        "c is already a member",
    );
    let alias = member.id.to_string();
    fails(
        hub.client.invite(&alias, PATIENCE).await,
        ErrorKind::Refused,
        "c is already a member",
    );
    fails(
        hub.client.invite("auto", PATIENCE).await,
        ErrorKind::Invalid,
        "such as laptop",
    );
    fails(
        member.client.invite("d", PATIENCE).await,
        ErrorKind::Refused,
        "authority",
    );
    fails(
        member.client.revoke("hub").await,
        ErrorKind::Refused,
        "authority",
    );
    fails(
        hub.client.revoke("hub").await,
        ErrorKind::Invalid,
        "this node",
    );
}

#[tokio::test]
async fn no_flag_replaces_the_identity_of_another_network() {
    let net = Net::small();
    let (hub, other) = (found(&net, "hub").await, found(&net, "hub").await);
    let member = add(&net, &hub, "a").await;
    let (foreign, key) = (token(&other, "a").await, member.status().await.peer_id);
    fails(
        member.client.join(&foreign, PATIENCE).await,
        ErrorKind::Refused,
        "already a",
    );
    member.stop().await;
    plain(&member)
        .set("--join", &foreign)
        .refused(1, &["for another network"])
        .await;
    plain(&member)
        .set("--join", token(&hub, "b").await)
        .refused(1, &["already a"])
        .await;
    plain(&member)
        .set("--init", "a")
        .refused(1, &["already a"])
        .await;
    plain(&member)
        .set("--id", 7)
        .refused(2, &["without --id"])
        .await;
    let again = joined(member.launch.clone()).await;
    assert_eq!((again.id, again.status().await.peer_id), (member.id, key));

    // The invite's own network is down, and another answers at the address that is left.
    other.stop().await;
    let lost = host(&net).set("--join", foreign).via(&hub).start().await;
    lost.logged("it is in another network").await;
    let stranger = net.derived().via(&hub).start().await;
    stranger.logged("its network is named").await;
}

#[tokio::test]
async fn of_two_newcomers_with_one_invite_exactly_one_gets_in() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let invite = token(&hub, "twin").await;
    hub.signal(Signal::STOP);
    let launch = || host(&net).set("--join", &invite).start();
    let twins = [launch().await, launch().await];
    hub.signal(Signal::CONT);
    let loser = until("one to be refused", async || {
        let exited = twins.iter().position(|twin| twin.exited().is_some());
        exited.ok_or("both run".into())
    })
    .await;
    assert_eq!(twins[loser].exit().await.code(), Some(1));
    twins[loser].logged("invite is spent").await;
    twins[1 - loser].joined().await;
    twins[1 - loser].delivers_to(&hub).await;
}

#[tokio::test]
async fn members_do_without_the_authority_and_a_newcomer_says_that_it_waits() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let (a, b) = (add(&net, &hub, "a").await, add(&net, &hub, "b").await);
    let invite = token(&hub, "c").await;
    hub.stop().await;
    for (member, other) in [(&a, &b), (&b, &a)] {
        let linked =
            |status: &laslin_client::Status| status.neighbors.iter().any(|it| it.id == other.id);
        member.reaches("the other member", linked).await;
    }
    a.stop().await;
    b.stop().await;
    let a = plain(&a).start().await;
    let moved = joined(plain(&b).set("--listen", tcp(net.port()))).await;
    a.joined().await;
    a.delivers_to(&moved).await;

    let newcomer = host(&net).set("--join", invite).start().await;
    newcomer.logged("waiting for the authority's host").await;
    let status = newcomer.status().await;
    assert!(status.state == State::Joining && status.problem.unwrap().contains("authority's host"));
    // On another port, so that the application must go through a member.
    let hub = plain(&hub).set("--listen", tcp(net.port())).start().await;
    newcomer.joined().await;
    newcomer.delivers_to(&hub).await;
}

#[tokio::test]
async fn a_running_daemon_founds_and_joins_and_outlives_a_refusal() {
    let net = Net::small();
    let (hub, laptop) = (host(&net).start().await, host(&net).start().await);
    fails(
        hub.client.invite("a", PATIENCE).await,
        ErrorKind::Refused,
        "no named network",
    );
    let founded = hub.client.init("hub").await.unwrap();
    assert!(founded.has_authority && founded.id != hub.id);
    assert_eq!(
        hub.client.init("hub").await.unwrap().peer_id,
        founded.peer_id
    );

    let (replaced, good) = (token(&hub, "laptop").await, token(&hub, "laptop").await);
    fails(
        laptop.client.join(&replaced, PATIENCE).await,
        ErrorKind::Refused,
        "replaced",
    );
    until("the earlier node", async || {
        let id = laptop.client.status().await.map(|status| status.id);
        expect(id == Ok(laptop.id), id)
    })
    .await
    .unwrap();
    let status = laptop.client.join(&good, PATIENCE).await.unwrap();
    assert_eq!(
        (status.name.as_deref(), status.state),
        (Some("laptop"), State::Joined)
    );
    laptop.client.ping(founded.id, PATIENCE).await.unwrap();
    laptop.stop().await;
    assert_eq!(joined(laptop.launch.clone()).await.id, status.id);

    let linked = net.shaped(&[1, 1]).await;
    let launch = net.derived().via(&linked[0]);
    fails(
        joined(launch).await.client.init("x").await,
        ErrorKind::Refused,
        "another network",
    );
}

#[tokio::test]
async fn the_authority_moves_with_its_file() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let (heir, other) = (
        add(&net, &hub, "heir").await,
        add(&net, &hub, "other").await,
    );
    heir.delivers_to(&other).await;
    heir.stop().await;
    let file = |daemon: &Daemon| daemon.launch.data_dir().join("authority.toml");
    fs::copy(file(&hub), file(&heir)).unwrap();
    let heir = joined(plain(&heir)).await;
    fails(
        heir.client.invite("other", PATIENCE).await,
        ErrorKind::Refused,
        "already a member",
    );
    assert_eq!(heir.client.revoke("hub").await, Ok(Revoked::Member));
    assert_eq!(hub.exit().await.code(), Some(1));
    add(&net, &heir, "new").await.delivers_to(&other).await;
}
