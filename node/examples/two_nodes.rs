use laslin_node::{Access, Node, SendOptions, Subscription, limits::DEFAULT_TIMEOUT};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

/// Two nodes in one process, with no daemon and no data directory.
#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let on_loopback = Node::builder().listen(["/ip4/127.0.0.1/tcp/0".parse()?]);
    let alice = on_loopback.clone().start().await?;
    let bob = on_loopback
        .bootstrap(alice.status().addresses)
        .start()
        .await?;
    bob.joined().await?;

    bob.send(alice.id(), "hello", &SendOptions::new()).await?;
    let mut inbox = alice.receive(&Subscription::new())?;
    let message = inbox.next().await?.ok_or("no message")?;
    println!("{} says {:?}", message.from(), message.payload());
    inbox.acknowledge();

    let mut listener = alice.listen("chat", Access::Only(vec![bob.id()]))?;
    let accept = async { listener.next().await?.accept().await };
    let open = bob.open(alice.id(), "chat", DEFAULT_TIMEOUT);
    let (mut at_alice, mut at_bob) = tokio::try_join!(accept, open)?;
    at_bob.write_all(b"a stream").await?;
    at_bob.shutdown().await?;
    let mut text = String::new();
    at_alice.read_to_string(&mut text).await?;
    println!("{} sends {text:?}", at_alice.peer());

    bob.shutdown().await?;
    Ok(alice.shutdown().await?)
}
