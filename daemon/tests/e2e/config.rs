//! Flags, variables and the config file.

use crate::harness::{Net, exact, tcp};

/// `text` as editors on various systems save it.
pub fn as_people_save(text: &str) -> [Vec<u8>; 5] {
    let crlf = format!("{}\r\n", text.replace('\n', "\r\n"));
    let marked = format!("\u{feff}{crlf}");
    [
        format!("\u{feff}{text}").into(),
        format!("{text}\n\n").into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        crlf.into(),
    ]
}

#[tokio::test]
async fn a_flag_beats_its_variable_which_beats_the_file() {
    let net = Net::small();
    let file = net.write("laslin.toml", "id = 1\nprediction = 2\nmax_height = 9\n");
    let launch = (net.derived().env("LASLIN_CONFIG", file))
        .env("LASLIN_ID", 2)
        .set("--id", 3)
        .env("LASLIN_PREDICTION", 8)
        .env("LASLIN_MAX_HEIGHT", "");
    let status = launch.start().await.status().await;
    assert_eq!(status.id.to_string(), "3");
    assert_eq!((status.prediction, status.max_height), (8, 9));
}

#[tokio::test]
async fn a_list_comes_whole_from_one_place() {
    let net = Net::small();
    let text = format!("advertise = [{:?}, {:?}]", tcp(1), tcp(2));
    let file = net
        .derived()
        .set("--config", net.write("laslin.toml", text));
    let both = format!("{},{}", tcp(3), tcp(4));
    let variable = file.clone().env("LASLIN_ADVERTISE", both);
    let flag = variable.clone().set("--advertise", tcp(5));
    for (launch, ports) in [(file, &[1, 2][..]), (variable, &[3, 4]), (flag, &[5])] {
        let status = launch.start().await.status().await;
        let full = |&port| format!("{}/p2p/{}", tcp(port), status.peer_id);
        assert_eq!(status.addresses, Vec::from_iter(ports.iter().map(full)));
    }
}

#[tokio::test]
async fn a_config_file_reads_the_same_however_it_was_saved() {
    let net = Net::small();
    let first = net.node(0).start().await;
    let text = format!(
        "# Zürich\nid = 42\nprediction = 5\nprediction-refresh = \"2m\"\nplanner = true\n\
         bootstrap = [\n  \"{}\",\n]\n\n[expose]\nweb = \"127.0.0.1:1\"\n\n[allow]\nweb = [0, 7]",
        first.address
    );
    for bytes in as_people_save(&text) {
        let launch = net.derived().set("--config", net.write("c.toml", bytes));
        let daemon = launch.start().await;
        let status = &exact([&first, &daemon]).await.nodes[1];
        assert_eq!(status.id.to_string(), "42");
        assert_eq!((status.prediction, status.planner), (5, true));
        daemon.stop().await;
    }
}

#[tokio::test]
async fn a_mistake_in_the_config_file_is_named_with_its_line() {
    let net = Net::small();
    for (mistake, words) in [
        ("predicton = 3", &["predicton", "prediction"][..]),
        ("max-height = \"tall\"", &["max-height"]),
        ("bootstrap = [\"127.0.0.1/1\"]", &["bootstrap", "/ip4/"]),
        ("prediction = ", &[]),
    ] {
        let text = format!("# A comment\nid = 1\n{mistake}\nplanner = false");
        for bytes in as_people_save(&text) {
            let launch = net.derived().set("--config", net.write("c.toml", bytes));
            let words = [words, &["c.toml", "line 3"]].concat();
            launch.refused(2, &words).await;
        }
    }
    let missing = net.derived().set("--config", net.path("no.toml").display());
    missing.refused(2, &["no.toml"]).await;
}

#[tokio::test]
async fn a_wrong_flag_exits_2_and_shows_a_good_value() {
    let net = Net::small();
    for (flag, value, good) in [
        ("--bootstrap", "7420", "192.0.2.7:7420"),
        ("--listen", "localhost:7420", "127.0.0.1:7420"),
        ("--role", "relay", "leaf"),
        ("--id", "seven", "2^64"),
        ("--id", "18446744073709551616", "2^64"),
        ("--prediction-refresh", "soon", "60s"),
        ("--prediction", "node:x", "42"),
        ("--inbox-size", "1KiB", "1MiB"),
        ("--expose", "web=127.0.0.1:1", "--allow"),
    ] {
        let launch = net.derived().set(flag, value);
        let dir = launch.data_dir().to_owned();
        launch.refused(2, &[flag, good]).await;
        assert!(!dir.exists(), "{flag} {value} left a data directory");
    }
}
