//! `Serve`.

use std::collections::HashMap;

use laslin_node::{Names, Node, Request, Server};
use laslin_proto::api as pb;
use laslin_proto::api::serve_request::Kind;
use laslin_proto::api::serve_request::reply::Outcome;
use tonic::{Status, Streaming};

use super::arguments;
use super::call::{Responder, Responses, failed, name_of, stream};
use crate::limits;

pub async fn start(
    node: &Node,
    mut replies: Streaming<pb::ServeRequest>,
) -> Result<Responses<pb::IncomingRequest>, Status> {
    let Some(Kind::Topic(topic)) = arguments::next(&mut replies)
        .await?
        .and_then(|first| first.kind)
    else {
        return Err(arguments::out_of_order("`topic` first"));
    };
    let server = node.serve(&topic).map_err(failed)?;
    Ok(stream(node, |output| {
        relay(topic, node.names(), server, replies, output)
    }))
}

async fn relay(
    topic: String,
    names: Names,
    mut server: Server,
    mut replies: Streaming<pb::ServeRequest>,
    output: Responder<pb::IncomingRequest>,
) -> Result<(), Status> {
    let mut open: HashMap<u64, Request> = HashMap::new();
    let mut number = 0;
    loop {
        let incoming = async { (output.reserve().await, server.next().await) };
        tokio::select! {
            (send, request) = incoming => {
                let request = request.map_err(failed)?;
                open.retain(|_, request| !request.is_abandoned());
                if open.len() >= limits::OPEN_REQUESTS {
                    request.fail("its server has too many unanswered requests; try again later");
                    continue;
                }
                number += 1;
                send(pb::IncomingRequest {
                    number,
                    from: request.from().to_string(),
                    from_name: name_of(&names, request.from()),
                    topic: topic.clone(),
                    payload: request.payload().clone(),
                    timeout_millis: request.timeout().as_millis() as u64,
                });
                open.insert(number, request);
            }
            reply = arguments::next(&mut replies) => {
                let Some(reply) = reply? else { return Ok(()) };
                let Some(Kind::Reply(reply)) = reply.kind else { return Err(arguments::out_of_order("`reply`")) };
                let Some(request) = open.remove(&reply.number) else { continue };
                match reply.outcome.unwrap_or(Outcome::Payload(Default::default())) {
                    Outcome::Failure(reason) => request.fail(reason),
                    // The one who asked is told if the answer is too large.
                    Outcome::Payload(payload) => drop(request.answer(payload)),
                }
            }
        }
    }
}
