use std::io::Read;

use laslin_node::{Node, limits::DEFAULT_TIMEOUT};

/// Joins an open network, sends standard input as one datagram, and prints the first answer.
#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let words = Vec::from_iter(std::env::args().skip(1));
    let [bootstrap, own_id, to, service] = &words[..] else {
        return Err("usage: datagrams BOOTSTRAP OWN_ID TO SERVICE".into());
    };
    let mut datagram = Vec::new();
    std::io::stdin().read_to_end(&mut datagram)?;

    let node = Node::builder()
        .id(own_id.parse()?)
        .listen(["/ip4/127.0.0.1/tcp/0".parse()?])
        .bootstrap([bootstrap.parse()?])
        .start()
        .await?;
    node.joined().await?;
    let channel = node
        .open_datagrams(to.parse()?, service, DEFAULT_TIMEOUT)
        .await?;
    channel.send(&datagram)?;
    // A datagram may be lost, so its answer is not worth a long wait.
    if let Ok(answer) = tokio::time::timeout(DEFAULT_TIMEOUT, channel.receive()).await {
        std::io::Write::write_all(&mut std::io::stdout(), &answer?)?;
    }
    Ok(node.shutdown().await?)
}
