//! Names in calls and logs, and the stored files of a named network.

use std::fs;

use laslin_client::Role;

use super::*;
use crate::harness::{expect, until};

#[tokio::test]
async fn names_are_taken_and_shown_and_learning_needs_no_flag() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    let launch = host(&net).set("--log-format", "json").set("--role", "leaf");
    let laptop = joined(launch.set("--join", token(&hub, "laptop").await)).await;
    let seven = add(&net, &hub, "7").await;
    assert_eq!(seven.id.to_string(), "7");
    assert_eq!(
        laptop.client.resolve("HUB.laslin.internal").await,
        Ok(hub.id)
    );
    fails(
        laptop.client.resolve("hbu").await,
        ErrorKind::NoSuchNode,
        "no such member: hbu; the nearest name is hub",
    );
    laptop.client.id_of("not-invited").await.unwrap();

    laptop
        .client
        .send(hub.id, "hi", &crate::harness::patient())
        .await
        .unwrap();
    assert_eq!(hub.take(1).await[0].from_name(), Some("laptop"));
    let refused = laptop.client.check_forward(hub.id, "web", PATIENCE).await;
    fails(
        refused,
        ErrorKind::Refused,
        "node hub: it offers no service of that name to node laptop",
    );
    hub.logged("refused node laptop").await;
    let line = laptop.logged(r#""names""#).await;
    let line: serde_json::Value = serde_json::from_str(&line).unwrap();
    assert!(
        line["names"]
            .as_object()
            .unwrap()
            .values()
            .all(|name| name == "hub" || name == "laptop")
    );

    // The lowest id is elected.
    seven
        .reaches("the planner's role", |status| status.planner)
        .await;
    hub.reaches("advice", |status| status.prediction_source == "node:auto")
        .await;

    seven.stop().await;
    until("the list of members", async || {
        let hosts = laptop.client.members(PATIENCE / 30).await.unwrap();
        let hosts = Vec::from_iter(
            hosts
                .into_iter()
                .map(|host| (host.name.unwrap(), host.role)),
        );
        let due = [
            ("hub", Some(Role::Member)),
            ("laptop", Some(Role::Leaf)),
            ("7", None),
        ];
        expect(
            hosts == due.map(|(name, role)| (name.to_owned(), role)),
            hosts,
        )
    })
    .await;
}

#[tokio::test]
async fn outside_a_named_network_six_digits_stand_for_a_derived_id() {
    let net = Net::small();
    let nodes = net.overlay([net.derived(), net.derived()]).await;
    let (client, id) = (&nodes[0].client, nodes[1].id.to_string());
    // Six decimal digits would be an assigned id.
    let length = 6.max(1 + id.find(char::is_alphabetic).unwrap());
    assert_eq!(
        client.resolve(&id[..length].to_uppercase()).await,
        Ok(nodes[1].id)
    );
    fails(
        client.resolve("fffff").await,
        ErrorKind::Invalid,
        "such as 42",
    );
    fails(
        client.resolve("ffffffffffff").await,
        ErrorKind::NoSuchNode,
        "no such member",
    );
    fails(
        client.id_of(&id[..31]).await,
        ErrorKind::Invalid,
        "such as 42",
    );
}

#[tokio::test]
async fn a_damaged_or_later_file_is_named_and_left_as_it_is() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    add(&net, &hub, "a").await;
    hub.client.expose("ssh", &[]).await.unwrap();
    hub.stop().await;
    for name in [
        "network.toml",
        "authority.toml",
        "services.toml",
        "roster.bin",
        "invites.bin",
    ] {
        let path = hub.launch.data_dir().join(name);
        let whole = fs::read(&path).unwrap();
        let later = match str::from_utf8(&whole) {
            Ok(text) if name.ends_with("toml") => text.replace("version = 1", "version = 2").into(),
            _ => [&[8, 2], &whole[2..]].concat(),
        };
        for (bytes, words) in [
            (later, "later release"),
            (whole[..whole.len() - 3].into(), "damaged"),
        ] {
            fs::write(&path, &bytes).unwrap();
            hub.launch.clone().refused(1, &[name, words]).await;
            assert_eq!(fs::read(&path).unwrap(), bytes);
        }
        fs::write(&path, whole).unwrap();
    }
    let path = hub.launch.data_dir().join("network.toml");
    fs::write(
        &path,
        fs::read_to_string(&path)
            .unwrap()
            .replace("\"hub\"", "\"a\""),
    )
    .unwrap();
    plain(&hub)
        .refused(1, &["certificate is not for its name"])
        .await;
}

#[tokio::test]
async fn a_copy_of_a_member_exits_only_if_the_original_proves_itself() {
    let net = Net::small();
    let hub = found(&net, "hub").await;
    for (name, is_dialable) in [("a", true), ("b", false)] {
        let launch = host(&net).set("--join", token(&hub, name).await);
        let original = joined(match is_dialable {
            true => launch,
            false => launch.set("--advertise", tcp(net.port())),
        })
        .await;
        let copy = host(&net);
        fs::create_dir(copy.data_dir()).unwrap();
        let file = |launch: &Launch| launch.data_dir().join("network.toml");
        fs::copy(file(&original.launch), file(&copy)).unwrap();
        if is_dialable {
            copy.refused(1, &["already in use"]).await;
            continue;
        }
        let copy = copy.spawn();
        copy.logged("where nothing proves it").await;
        original.stop().await;
        copy.logged("joined the overlay").await;
    }
}
