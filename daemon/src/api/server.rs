//! The HTTP/2 server, its token check, and the health service.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures::FutureExt;
use laslin_node::{Node, Secret, State};
use laslin_proto::api::node_server::{NodeServer, SERVICE_NAME};
use laslin_proto::api::{DESCRIPTORS, MAX_GRPC_MESSAGE};
use tonic::service::InterceptorLayer;
use tonic::transport::Server;
use tonic::{Request, Status};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use super::handoff;
use super::listener::{Caller, Listener};
use super::node::Api;
use crate::limits;

/// Unread bytes of one call, which is what a paused upload holds. HTTP/2 renews the window by halves,
/// and half of this still fills a Unix socket's buffer.
const CALL_WINDOW: u32 = 512 << 10;

/// Serves the API until the node has stopped and its calls have ended.
pub async fn run(api: Api, listener: Arc<Listener>, token: Option<Secret>) -> anyhow::Result<()> {
    let (node, connections) = (api.node.clone(), api.connections.clone());
    let clients = listener.clients(|channel, place| {
        let serve = handoff::serve(node.clone(), connections.clone(), channel);
        tokio::spawn(connections.track(serve.map(move |()| drop(place))));
    });
    let (health, health_service) = tonic_health::server::health_reporter();
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let calls = NodeServer::new(api)
        .max_decoding_message_size(MAX_GRPC_MESSAGE)
        .max_encoding_message_size(usize::MAX);
    let server = Server::builder()
        .max_concurrent_streams(limits::API_STREAMS)
        .http2_max_pending_accept_reset_streams(Some(limits::API_CANCELED_CALLS))
        .initial_stream_window_size(CALL_WINDOW)
        // Room for every call's window, so that a stalled call holds up no other.
        .initial_connection_window_size(CALL_WINDOW * limits::API_STREAMS)
        .max_frame_size(CALL_WINDOW)
        .layer(InterceptorLayer::new(move |request| {
            authorize(token.as_ref(), request)
        }))
        .add_service(calls)
        .add_service(health_service)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .serve_with_incoming_shutdown(clients, node.stopped().map(drop));
    tokio::select! {
        biased;
        () = report_health(&node, health) => Ok(()),
        outcome = server => Ok(outcome?),
    }
}

fn authorize(token: Option<&Secret>, request: Request<()>) -> Result<Request<()>, Status> {
    let Some(token) = token else {
        return Ok(request);
    };
    let header = request.metadata().get("authorization");
    let shown = header.and_then(|header| header.as_bytes().strip_prefix(b"Bearer "));
    if !shown.is_some_and(|shown| token.matches(shown)) {
        return Err(Status::unauthenticated(
            "the API token is missing or wrong; give --api-token-file the daemon's token",
        ));
    }
    if let Some(caller) = request.extensions().get::<Caller>() {
        caller.trusted.store(true, Relaxed);
    }
    Ok(request)
}

async fn report_health(node: &Node, health: HealthReporter) {
    let mut known = Ok(node.state());
    while let Ok(state) = known {
        let status = match state {
            State::Joined => ServingStatus::Serving,
            _ => ServingStatus::NotServing,
        };
        for service in ["", SERVICE_NAME] {
            health.set_service_status(service, status).await;
        }
        known = node.state_change(state).await;
    }
    std::future::pending().await
}
