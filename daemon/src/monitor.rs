//! The HTTP port for metrics and the health check.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use laslin_node::{Node, State};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use crate::limits;

/// Answers one request on each connection, for ever.
pub async fn run(node: Node, listener: Arc<TcpListener>) {
    if let Ok(address) = listener.local_addr() {
        tracing::info!("serving metrics on http://{address}/metrics");
    }
    let mut clients: VecDeque<AbortOnDropHandle<()>> = VecDeque::new();
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(limits::ACCEPT_PAUSE).await;
            continue;
        };
        // Clients that say nothing must not make a health check wait.
        clients.retain(|client| !client.is_finished());
        if clients.len() >= limits::METRICS_CLIENTS {
            clients.pop_front();
        }
        let node = node.clone();
        let client = tokio::spawn(async move {
            let service = service_fn(|request| {
                std::future::ready(Ok::<_, Infallible>(respond(&node, request.uri().path())))
            });
            let connection = http1::Builder::new()
                .keep_alive(false)
                .serve_connection(TokioIo::new(socket), service);
            let _ = tokio::time::timeout(limits::METRICS_TIMEOUT, connection).await;
        });
        clients.push_back(AbortOnDropHandle::new(client));
        // In a burst, a client whose request is already here is answered before it can be the oldest.
        tokio::task::yield_now().await;
    }
}

fn respond(node: &Node, path: &str) -> Response<Full<Bytes>> {
    let (status, body) = match (path, node.state()) {
        ("/metrics", _) => (StatusCode::OK, node.metrics()),
        ("/health", State::Joined) => (StatusCode::OK, "joined\n".into()),
        ("/health", State::Joining) => (StatusCode::SERVICE_UNAVAILABLE, "joining\n".into()),
        ("/health", State::Leaving) => (StatusCode::SERVICE_UNAVAILABLE, "leaving\n".into()),
        _ => (StatusCode::NOT_FOUND, "try /metrics or /health\n".into()),
    };
    let mut response = Response::new(Full::from(body));
    *response.status_mut() = status;
    response.headers_mut().insert(
        CONTENT_TYPE,
        HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"),
    );
    response
}
