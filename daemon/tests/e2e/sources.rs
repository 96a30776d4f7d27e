//! Prediction sources that are slow or far away, and the names that `status` gives them.

use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::time::sleep;

use crate::harness::Net;

/// A server that redirects to `/plan`, which it starts after `delay` and takes `seconds` to send.
async fn slow_server(delay: Duration, seconds: usize) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(async move {
                let mut lines = BufReader::new(socket).lines();
                let request = lines.next_line().await?.unwrap_or_default();
                while lines
                    .next_line()
                    .await?
                    .is_some_and(|line| !line.is_empty())
                {}
                let mut socket = lines.into_inner();
                if !request.contains("/plan") {
                    let redirect =
                        b"HTTP/1.1 302 Found\r\nLocation: plan\r\nContent-Length: 0\r\n\r\n";
                    return socket.write_all(redirect).await;
                }
                sleep(delay).await;
                socket
                    .write_all(b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n5")
                    .await?;
                for _ in 0..seconds {
                    sleep(Duration::from_secs(1)).await;
                    socket.write_all(&[b' '; 4000]).await?;
                }
                Ok(())
            });
        }
    });
    url
}

#[tokio::test]
async fn a_slow_or_distant_server_gets_the_time_that_it_needs() {
    let net = Net::small();
    let cases = [(0, 8), (6, 0)].map(async |(delay, seconds)| {
        let url = slow_server(Duration::from_secs(delay), seconds).await;
        // This proxy is for other URLs, and nothing answers there.
        let launch = net
            .derived()
            .env("HTTPS_PROXY", format!("127.0.0.1:{}", net.port()));
        let daemon = launch.set("--prediction", url).start().await;
        daemon
            .reaches("the prediction", |status| status.prediction == 5)
            .await;
        daemon.log().contains("timed out")
    });
    assert_eq!(futures::future::join_all(cases).await, [false, true]);
}

#[tokio::test]
async fn status_names_where_a_fixed_prediction_was_set() {
    let net = Net::small();
    let path = net.write("laslind.toml", "prediction = 2");
    let file = net.node(1).set("--config", &path);
    let variable = file.clone().env("LASLIN_PREDICTION", 3);
    let flag = variable.clone().set("--prediction", 4);
    for (launch, source) in [
        (file, format!("config file {path}")),
        (variable, "variable LASLIN_PREDICTION".into()),
        (flag, "flag".into()),
    ] {
        let daemon = launch.start().await;
        assert_eq!(daemon.status().await.prediction_source, source);
        let by_hand = daemon.client.predict(5).await.unwrap();
        assert_eq!(by_hand.prediction_source, "laslinctl predict");
        daemon.stop().await;
    }
}
