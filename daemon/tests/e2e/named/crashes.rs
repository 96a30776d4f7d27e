//! After `kill -9` at any step, the same command succeeds. Each step replaces one file, so the states
//! between them can be set up exactly. Kills at rising delays then look for any that were missed.

use std::fs;
use std::time::Duration;

use laslin_client::Revoked;
use tokio::time::sleep;

use super::*;

fn delays() -> impl Iterator<Item = Duration> {
    (0..7).map(|step| Duration::from_millis(1 << step))
}

async fn kill_again_and_again(launch: &Launch) {
    for delay in delays() {
        let process = launch.spawn();
        sleep(2 * delay).await;
        process.kill().await;
    }
}

#[tokio::test]
async fn init_goes_on_from_every_step() {
    let net = Net::small();
    let launch = host(&net).set("--init", "hub");
    kill_again_and_again(&launch).await;
    let hub = launch.clone().start().await;
    hub.kill().await;
    // The authority is stored, and the member is half written.
    let dir = launch.data_dir();
    fs::remove_file(dir.join("network.toml")).unwrap();
    let _ = fs::remove_file(dir.join("roster.bin"));
    fs::write(dir.join("network.toml.new"), "version =").unwrap();
    let again = launch.start().await;
    assert_eq!(again.id, hub.id);
    add(&net, &again, "a").await.delivers_to(&again).await;
}

#[tokio::test]
async fn join_goes_on_from_every_step() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let launch = host(&net).set("--join", token(&hub, "a").await);
    let other = host(&net).set("--join", token(&hub, "b").await);
    hub.kill().await;
    launch.clone().start().await.kill().await;
    let file = |name| launch.data_dir().join(name);
    let applicant = fs::read(file("joining.toml")).unwrap();
    let hub = plain(&hub).start().await;
    joined(launch.clone()).await.kill().await;

    // The certificate is stored, and the application not yet removed.
    fs::write(file("joining.toml"), &applicant).unwrap();
    joined(launch.clone()).await.kill().await;
    // The invite is spent, and neither end has stored the certificate.
    hub.kill().await;
    fs::remove_file(file("network.toml")).unwrap();
    for dir in [launch.data_dir(), hub.launch.data_dir()] {
        let _ = fs::remove_file(dir.join("roster.bin"));
    }
    let hub = plain(&hub).start().await;
    fails(
        hub.client.invite("a", PATIENCE).await,
        ErrorKind::Refused,
        "already a member",
    );
    joined(launch).await.delivers_to(&hub).await;

    kill_again_and_again(&other).await;
    joined(other).await.delivers_to(&hub).await;
}

#[tokio::test]
async fn invite_and_revoke_can_be_repeated_and_hold_once_answered() {
    let net = Net::small();
    let mut hub = found(&net, "hub").await;
    let member = add(&net, &hub, "a").await;
    member.stop().await;
    for delay in delays() {
        let calls =
            async { tokio::join!(hub.client.invite("b", PATIENCE), hub.client.revoke("a")) };
        let _ = tokio::time::timeout(delay, calls).await;
        hub.kill().await;
        hub = plain(&hub).start().await;
    }
    hub.client.revoke("a").await.unwrap();
    let invite = token(&hub, "b").await;
    hub.kill().await;
    let hub = plain(&hub).start().await;
    assert_eq!(hub.client.revoke("a").await, Ok(Revoked::Already));
    joined(host(&net).set("--join", invite)).await;
    plain(&member).refused(1, &["was revoked"]).await;
}
