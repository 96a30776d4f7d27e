//! The calls of the `Node` service. Those that stream have files of their own.

use laslin_node::{Entry, Id, Invite, Node, Source};
use laslin_proto::api as pb;
use tokio::sync::mpsc;
use tonic::{Request, Response, Status, Streaming};

use super::call::{Responses, failed, failed_at, order, stream};
use super::listener::Caller;
use super::{arguments, forward, messages, network, serve, status};
use crate::config::{Expose, Offer, allow_list};
use crate::forwarding::Connections;
use crate::orders::Order;
use crate::stop::Stop;

/// What the calls act on.
pub struct Api {
    pub node: Node,
    pub connections: Connections,
    pub stop: Stop,
    pub orders: mpsc::Sender<Order>,
    /// Whether a group can use the socket beside its owner.
    pub is_shared: bool,
    /// Where a fixed prediction was set, unless that was the command line.
    pub prediction_origin: Option<String>,
}

impl Api {
    /// The content of a request that changes the node or the network, unless its caller is only in the
    /// API's group.
    fn privileged<T>(&self, request: Request<T>) -> Result<T, Status> {
        let caller = request.extensions().get::<Caller>();
        if self.is_shared && !caller.is_some_and(|caller| caller.is_owner) {
            return Err(Status::permission_denied(
                "only root and the daemon's own user may change the node or the network; use sudo",
            ));
        }
        Ok(request.into_inner())
    }

    async fn enter(&self, entry: Entry, timeout_millis: u64) -> Reply<pb::NodeStatus> {
        let timeout = arguments::timeout(timeout_millis);
        let node = network::enter(&self.node, &self.orders, entry, timeout).await?;
        Ok(self.encode(node.status()).into())
    }

    async fn offer(&self, name: String, offer: Option<Offer>) -> Reply<pb::Changes> {
        let changes = order(&self.orders, |reply| Order::Offer(name, offer, reply)).await?;
        Ok(Response::new(pb::Changes {
            changes,
            need_restart: Vec::new(),
        }))
    }

    fn encode(&self, mut status: laslin_node::Status) -> pb::NodeStatus {
        // The node has one name for every fixed prediction.
        if let Some(origin) = &self.prediction_origin
            && status.prediction_source == Source::Fixed(0).to_string()
        {
            status.prediction_source.clone_from(origin);
        }
        status::encode(status)
    }
}

type Reply<T> = Result<Response<T>, Status>;

fn texts(ids: &[Id]) -> Vec<String> {
    ids.iter().map(Id::to_string).collect()
}

#[tonic::async_trait]
impl pb::node_server::Node for Api {
    type SendStreamStream = Responses<pb::Receipt>;
    type ReceiveStream = Responses<pb::Delivery>;
    type ServeStream = Responses<pb::IncomingRequest>;
    type ForwardStream = Responses<pb::Chunk>;

    async fn status(&self, _: Request<pb::StatusRequest>) -> Reply<pb::NodeStatus> {
        Ok(self.encode(self.node.status()).into())
    }

    async fn send(&self, request: Request<pb::SendRequest>) -> Reply<pb::Receipt> {
        Ok(messages::send(&self.node, request.into_inner())
            .await?
            .into())
    }

    async fn send_stream(
        &self,
        request: Request<Streaming<pb::SendBatch>>,
    ) -> Reply<Self::SendStreamStream> {
        let call =
            |receipts| messages::send_stream(self.node.clone(), request.into_inner(), receipts);
        Ok(stream(&self.node, call).into())
    }

    async fn receive(
        &self,
        request: Request<Streaming<pb::ReceiveRequest>>,
    ) -> Reply<Self::ReceiveStream> {
        let call =
            |deliveries| messages::receive(self.node.clone(), request.into_inner(), deliveries);
        Ok(stream(&self.node, call).into())
    }

    async fn ping(&self, request: Request<pb::PingRequest>) -> Reply<pb::PingReply> {
        let pb::PingRequest { to, timeout_millis } = request.into_inner();
        let ping = self.node.ping(
            arguments::id(&self.node, &to).await?,
            arguments::timeout(timeout_millis),
        );
        let ping = ping.await.map_err(failed_at(&self.node))?;
        Ok(Response::new(pb::PingReply {
            millis: ping.round_trip.as_secs_f64() * 1e3,
            hops: ping.hops,
        }))
    }

    async fn trace(&self, request: Request<pb::TraceRequest>) -> Reply<pb::TraceReply> {
        let pb::TraceRequest { to, timeout_millis } = request.into_inner();
        let trace = self.node.trace(
            arguments::id(&self.node, &to).await?,
            arguments::timeout(timeout_millis),
        );
        let trace = trace.await.map_err(failed_at(&self.node))?;
        Ok(Response::new(pb::TraceReply {
            path: texts(&trace.path),
            reached: trace.reached,
        }))
    }

    async fn predict(&self, request: Request<pb::PredictRequest>) -> Reply<pb::NodeStatus> {
        let status = self
            .node
            .predict(self.privileged(request)?.prediction)
            .await;
        Ok(self.encode(status.map_err(failed)?).into())
    }

    async fn leave(&self, request: Request<pb::LeaveRequest>) -> Reply<pb::LeaveReply> {
        self.privileged(request)?;
        // On a task of its own, so that the stop goes on if the caller goes away.
        match tokio::spawn(self.stop.clone().run()).await {
            Ok(Ok(())) => Ok(pb::LeaveReply {}.into()),
            Ok(Err(unclean)) => Err(Status::data_loss(format!(
                "the node has left, but {unclean}"
            ))),
            Err(_) => Err(failed(laslin_node::Error::ShuttingDown)),
        }
    }

    async fn demand(&self, _: Request<pb::DemandRequest>) -> Reply<pb::DemandReply> {
        let rows = self
            .node
            .demand()
            .into_iter()
            .map(|flow| pb::demand_reply::Row {
                src: flow.src.to_string(),
                dst: flow.dst.to_string(),
                weight: flow.weight,
            });
        Ok(Response::new(pb::DemandReply {
            rows: rows.collect(),
        }))
    }

    async fn topology(&self, request: Request<pb::TopologyRequest>) -> Reply<pb::TopologyReply> {
        let timeout = arguments::timeout(request.get_ref().timeout_millis);
        let found = self.node.topology(timeout).await.map_err(failed)?;
        let nodes = found.nodes.iter().map(|node| pb::topology_reply::Member {
            id: node.id.to_string(),
            height: node.height.as_f64(),
            answered: node.answered,
            neighbors: texts(&node.neighbors),
            shortcuts: texts(&node.shortcuts),
            bypasses: texts(&node.bypasses),
        });
        let leaves = found.leaves.iter().map(|leaf| pb::topology_reply::Leaf {
            id: leaf.id.to_string(),
            answered: leaf.answered,
            members: texts(&leaf.members),
            shortcuts: texts(&leaf.shortcuts),
            bypasses: texts(&leaf.bypasses),
        });
        Ok(Response::new(pb::TopologyReply {
            nodes: nodes.collect(),
            truncated: found.truncated,
            leaves: leaves.collect(),
            joining: texts(&found.joining),
            cut_off: texts(&found.cut_off),
        }))
    }

    async fn doctor(&self, _: Request<pb::DoctorRequest>) -> Reply<pb::DoctorReply> {
        let findings = self.node.diagnose().await.map_err(failed)?;
        let names = self.node.names();
        let findings = findings
            .into_iter()
            .map(|it| status::finding(it, &names))
            .collect();
        Ok(pb::DoctorReply { findings }.into())
    }

    async fn request(&self, request: Request<pb::Question>) -> Reply<pb::Answer> {
        let question = request.into_inner();
        let (to, timeout) = (
            arguments::id(&self.node, &question.to).await?,
            arguments::timeout(question.timeout_millis),
        );
        let answer = self
            .node
            .request(to, &question.topic, question.payload, timeout);
        let answer = answer.await.map_err(failed_at(&self.node))?;
        Ok(Response::new(pb::Answer {
            payload: answer.payload,
            hops: answer.hops,
        }))
    }

    async fn serve(
        &self,
        request: Request<Streaming<pb::ServeRequest>>,
    ) -> Reply<Self::ServeStream> {
        Ok(serve::start(&self.node, request.into_inner()).await?.into())
    }

    async fn forward(
        &self,
        request: Request<Streaming<pb::ForwardRequest>>,
    ) -> Reply<Self::ForwardStream> {
        Ok(
            forward::start(&self.node, &self.connections, request.into_inner())
                .await?
                .into(),
        )
    }

    async fn services(&self, request: Request<pb::ServicesRequest>) -> Reply<pb::ServicesReply> {
        let pb::ServicesRequest { to, timeout_millis } = request.into_inner();
        let to = arguments::id(&self.node, &to).await?;
        let services = self.node.services(to, arguments::timeout(timeout_millis));
        let services = services.await.map_err(failed_at(&self.node))?;
        Ok(pb::ServicesReply { services }.into())
    }

    async fn expose(&self, request: Request<pb::ExposeRequest>) -> Reply<pb::Changes> {
        let request = self.privileged(request)?;
        let Expose { name, address } = request.service.parse().map_err(Status::invalid_argument)?;
        let allow = match request.allow.is_empty() {
            true => Vec::new(),
            false => allow_list(&request.allow.join(",")).map_err(Status::invalid_argument)?,
        };
        self.offer(name, Some(Offer { address, allow })).await
    }

    async fn unexpose(&self, request: Request<pb::UnexposeRequest>) -> Reply<pb::Changes> {
        self.offer(self.privileged(request)?.name, None).await
    }

    async fn reload(&self, request: Request<pb::ReloadRequest>) -> Reply<pb::Changes> {
        self.privileged(request)?;
        let reloaded = order(&self.orders, Order::Reload).await?;
        Ok(Response::new(pb::Changes {
            changes: reloaded.changes,
            need_restart: reloaded.need_restart,
        }))
    }

    async fn init(&self, request: Request<pb::InitRequest>) -> Reply<pb::NodeStatus> {
        let name = network::name(&self.privileged(request)?.name)?;
        self.enter(Entry::Init(name), 0).await
    }

    async fn join(&self, request: Request<pb::JoinRequest>) -> Reply<pb::NodeStatus> {
        let request = self.privileged(request)?;
        let invite = request.invite.parse::<Invite>();
        let invite = invite.map_err(|error| Status::invalid_argument(error.to_string()))?;
        self.enter(Entry::Join(invite.into()), request.timeout_millis)
            .await
    }

    async fn invite(&self, request: Request<pb::InviteRequest>) -> Reply<pb::InviteReply> {
        Ok(network::invite(&self.node, self.privileged(request)?)
            .await?
            .into())
    }

    async fn revoke(&self, request: Request<pb::RevokeRequest>) -> Reply<pb::RevokeReply> {
        Ok(network::revoke(&self.node, self.privileged(request)?)
            .await?
            .into())
    }

    async fn members(&self, request: Request<pb::MembersRequest>) -> Reply<pb::MembersReply> {
        Ok(network::members(&self.node, request.into_inner())
            .await?
            .into())
    }

    async fn names(&self, _: Request<pb::NamesRequest>) -> Reply<pb::NamesReply> {
        Ok(network::names(&self.node).into())
    }

    async fn resolve(&self, request: Request<pb::ResolveRequest>) -> Reply<pb::ResolveReply> {
        let pb::ResolveRequest { node, unchecked } = request.into_inner();
        let id = match unchecked {
            true => self.node.names().id_of(&node).map_err(failed)?,
            false => arguments::id(&self.node, &node).await?,
        };
        Ok(pb::ResolveReply { id: id.to_string() }.into())
    }
}
