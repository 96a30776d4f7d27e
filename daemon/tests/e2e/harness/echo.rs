//! A TCP service that echoes, and connections to it through the overlay.

use laslin_client::{Error, TunnelReader, TunnelWriter};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::{Daemon, PATIENCE, within};

/// Echoes on a port of loopback until it is dropped.
pub struct Echo {
    pub port: u16,
    _task: JoinSet<()>,
}

impl Echo {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, mut task) = (listener.local_addr().unwrap().port(), JoinSet::new());
        task.spawn(async move {
            let mut clients = JoinSet::new();
            while let Ok((mut socket, _)) = listener.accept().await {
                clients.spawn(async move {
                    let (mut input, mut output) = socket.split();
                    tokio::io::copy(&mut input, &mut output).await
                });
            }
        });
        Self { port, _task: task }
    }

    /// The value of `--expose` that offers it as `echo`.
    pub fn service(&self) -> String {
        format!("echo={}", self.port)
    }
}

/// An open connection to a node's service `echo`.
pub struct Call(TunnelReader, TunnelWriter);

impl Call {
    pub async fn open(from: &Daemon, to: &Daemon) -> Result<Self, Error> {
        let (reader, writer) = from.client.forward(to.id, "echo", PATIENCE).await?.split();
        let mut call = Self(reader, writer);
        call.echoes().await;
        Ok(call)
    }

    pub async fn echoes(&mut self) {
        self.1.write("x").await.unwrap();
        assert_eq!(
            within("an echo", self.0.read()).await.unwrap().unwrap(),
            "x"
        );
    }

    /// Waits for a reset. A clean end would be wrong.
    pub async fn breaks(mut self) {
        within("a reset", self.0.read()).await.unwrap_err();
    }
}
