//! A node leaves nothing behind. This is a program of its own, because it counts the file
//! descriptors of its whole process.

use std::time::Duration;

use laslin_node::{Endpoint, Node, SendOptions};

const PATIENCE: Duration = Duration::from_secs(60);

/// The runtime's tasks, and the process's file descriptors.
fn held() -> (usize, usize) {
    let tasks = tokio::runtime::Handle::current()
        .metrics()
        .num_alive_tasks();
    (tasks, std::fs::read_dir("/proc/self/fd").unwrap().count())
}

#[tokio::test]
async fn a_hundred_nodes_in_turn_on_one_port_leave_no_task_and_no_file() {
    let dir = tempfile::tempdir().unwrap();
    let before = held();
    let any_ports = ["/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"];
    let mut ports: Vec<Endpoint> = any_ports.map(|text| text.parse().unwrap()).into();
    for turn in 0..100 {
        let node = Node::builder()
            .data_dir(dir.path())
            .listen(ports)
            .start()
            .await
            .unwrap();
        ports = node.status().addresses;
        let options = SendOptions::new().timeout(PATIENCE);
        node.send(node.id(), "to itself", &options).await.unwrap();
        // Some turns have a link too, over each transport in turn.
        if turn % 25 == 0 {
            let which = turn / 25 % 2;
            let guest = Node::builder().listen([any_ports[which].parse().unwrap()]);
            let guest = guest
                .bootstrap([ports[which].clone()])
                .start()
                .await
                .unwrap();
            guest.joined().await.unwrap();
            guest.send(node.id(), "hello", &options).await.unwrap();
            tokio::try_join!(node.shutdown(), guest.shutdown()).unwrap();
        }
        node.shutdown().await.unwrap();
        assert_eq!(held(), before, "after turn {turn}");
    }
}
