//! Peers of a named network that are not what they say.

use laslin_node::internal::wire::network::NetworkFrame;
use laslin_node::internal::{Authority, Delay, Kind, Record, Verdict};
use laslin_node::limits::APPLICATION_GAP;
use laslin_proto::wire::rejection::Reason;
use tokio::time::Instant;

use super::forwarder::between_as;
use super::*;
use crate::harness::{Net, patient};
use crate::named::{add, found, token};

impl Stranger {
    fn network(&self) -> &Network {
        self.credentials.network.as_ref().unwrap()
    }

    /// A connection on which the proofs have passed, and `frame` has been sent.
    async fn says(&self, daemon: &Daemon, frame: NetworkFrame) -> Connection {
        let mut connection = self.connect(daemon).await;
        let proof = Frame::Proof(self.credentials.proof(Role::Dialer, &connection.key).into());
        write_frame(&mut connection.stream, proof).await.unwrap();
        assert!(matches!(next(&mut connection).await, Frame::Proof(_)));
        write_frame(&mut connection.stream, Frame::Network(frame.into()))
            .await
            .unwrap();
        connection
    }
}

async fn next(connection: &mut Connection) -> Frame {
    within(
        "a frame",
        read_frame(&mut connection.stream, usize::MAX, |_| ()),
    )
    .await
    .unwrap()
}

/// A stranger that has used an invite for `name`, and its certificate.
async fn member(hub: &Daemon, name: &str) -> (Stranger, Record) {
    let stranger = Stranger::invited(&token(hub, name).await).await;
    let mut connection = stranger.connect(hub).await;
    within("a certificate", stranger.credentials.visit(&mut connection))
        .await
        .unwrap();
    let certificate = stranger.network().certificate().unwrap();
    (stranger, certificate)
}

#[tokio::test]
async fn without_an_invite_a_stranger_gets_one_rejection_and_relays_nothing() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let foreign = Stranger::invited(&token(&found(&net, "hub").await, "a").await).await;
    let application = NetworkFrame::Application(foreign.network().application().unwrap());
    for stranger in [&Stranger::new(None).await, &foreign] {
        let mut connection = stranger.connect(&hub).await;
        let proof = Frame::Proof(
            stranger
                .credentials
                .proof(Role::Dialer, &connection.key)
                .into(),
        );
        for frame in [proof, Frame::Network(application.clone().into())] {
            write_frame(&mut connection.stream, frame).await.unwrap();
        }
        assert_eq!(
            until_closed(&mut connection).await,
            [Frame::Rejection(Reason::InviteNeeded)]
        );
    }
    let mut connection = foreign.connect(&hub).await;
    write_frame(&mut connection.stream, Frame::Network(application.into()))
        .await
        .unwrap();
    assert_eq!(until_closed(&mut connection).await, []);
}

#[tokio::test]
async fn a_certificate_of_another_authority_key_or_name_opens_nothing() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let ((liar, own), (_, stolen)) = (member(&hub, "5").await, member(&hub, "6").await);
    let foreign = Authority::generate().record(Kind::Certificate, &own.name, own.key);
    let renamed = Record {
        name: stolen.name.clone(),
        ..own.clone()
    };
    let hub_key = {
        let mut connection = liar.says(&hub, NetworkFrame::Credential(own)).await;
        let Frame::Network(frame) = next(&mut connection).await else {
            panic!("no certificate")
        };
        let NetworkFrame::Credential(certificate) = *frame else {
            panic!("no certificate")
        };
        certificate
    };
    let false_revocation = Record {
        kind: Kind::Revocation,
        ..hub_key
    };
    for record in [foreign, renamed, stolen, false_revocation.clone()] {
        let mut connection = liar.says(&hub, NetworkFrame::Credential(record)).await;
        assert_eq!(until_closed(&mut connection).await, []);
    }
    hub.logged("not signed by this network's authority").await;
    hub.logged("its certificate is for another key").await;

    until_closed(&mut liar.link(&hub, peer(6, 1)).await).await;
    hub.logged("it claims an id that its key does not stand for")
        .await;
    let mut link = liar.befriend(&hub, peer(5, 1)).await;
    let forged = Frame::Network(NetworkFrame::Records(vec![false_revocation]).into());
    write_frame(&mut link.stream, forged).await.unwrap();
    hub.logged("a forged record").await;
    add(&net, &hub, "a").await.delivers_to(&hub).await;
}

#[tokio::test]
async fn a_void_invite_buys_only_a_trickle_of_verdicts() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let (relay, stranger) = (
        add(&net, &hub, "relay").await,
        Stranger::invited(&token(&hub, "a").await).await,
    );
    let for_another_key = Stranger::invited(&token(&hub, "a").await)
        .await
        .network()
        .application();
    let mut connection = stranger
        .says(&relay, NetworkFrame::Application(for_another_key.unwrap()))
        .await;
    assert_eq!(until_closed(&mut connection).await, []);

    let (application, started) = (stranger.network().application().unwrap(), Instant::now());
    let attempts = (0..30).map(async |_| {
        let mut connection = stranger
            .says(&relay, NetworkFrame::Application(application.clone()))
            .await;
        let Frame::Network(frame) = next(&mut connection).await else {
            panic!("no verdict")
        };
        match *frame {
            NetworkFrame::Verdict(Verdict::Denial(..)) => 1,
            NetworkFrame::Verdict(Verdict::Delay(Delay::Busy | Delay::Unreachable)) => 0,
            other => panic!("{other:?}"),
        }
    });
    let relayed: u32 = futures::future::join_all(attempts).await.iter().sum();
    assert!(
        relayed > 0 && APPLICATION_GAP * (relayed - 1) <= started.elapsed(),
        "{relayed}"
    );
}

#[tokio::test]
async fn a_revoked_peer_that_stays_is_shown_why_and_dropped() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let (villain, certificate) = member(&hub, "5").await;
    let mut connection = villain.befriend(&hub, peer(5, 1)).await;
    hub.reaches("its neighbor", |status| !status.neighbors.is_empty())
        .await;
    hub.client.revoke("5").await.unwrap();
    let is_revocation = |frame: &Frame| match frame {
        Frame::Network(frame) => match &**frame {
            NetworkFrame::Records(records) => records[0].kind == Kind::Revocation,
            NetworkFrame::Credential(record) => record.kind == Kind::Revocation,
            _ => false,
        },
        _ => false,
    };
    assert!(
        until_closed(&mut connection)
            .await
            .iter()
            .any(is_revocation)
    );
    hub.reaches("no link", |status| status.links == 0).await;
    let mut again = villain
        .says(&hub, NetworkFrame::Credential(certificate))
        .await;
    assert!(matches!(&until_closed(&mut again).await[..], [only] if is_revocation(only)));
}

#[tokio::test]
async fn a_forwarder_cannot_make_one_member_pass_for_another_at_either_end() {
    let net = Net::small();
    let victim = found(&net, "1").await;
    let impostor = add(&net, &victim, "3").await;
    let ((forwarder, _), _) = (member(&victim, "2").await, member(&victim, "9").await);
    let (stolen, real) = (Id::assigned(9), impostor.id);
    let meddle = move |packet: &mut Packet, to_impostor| match to_impostor {
        true if packet.destination == stolen => packet.destination = real,
        true => {}
        false => packet.source = stolen,
    };
    let _forwarder = between_as(forwarder, 2, [&victim, &impostor], meddle).await;

    let sent = victim
        .client
        .send(stolen, "for your eyes only", &patient())
        .await;
    crate::named::fails(sent, laslin_client::ErrorKind::Aborted, "does not hold");
    let hasty = patient().timeout(std::time::Duration::from_secs(1));
    impostor
        .client
        .send(victim.id, "trust me", &hasty)
        .await
        .unwrap_err();
    rejected(&victim, "false_id", 2).await;
    for daemon in [victim, impostor] {
        assert_eq!(daemon.metric("laslin_messages_received_total").await, 0.0);
    }
}
