//! What all calls share: their errors, and the task behind a streaming one.

use laslin_node::{Error, ErrorKind, Id, Names, Node, State};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status};

use crate::orders::{Failure, Order, Reply};

/// The node's error as the status of a call.
pub fn failed(error: Error) -> Status {
    let code = match error.kind() {
        ErrorKind::Invalid => Code::InvalidArgument,
        ErrorKind::NoSuchNode => Code::NotFound,
        ErrorKind::TimedOut => Code::DeadlineExceeded,
        ErrorKind::Full => Code::ResourceExhausted,
        ErrorKind::Denied => Code::PermissionDenied,
        ErrorKind::ShuttingDown => Code::Unavailable,
        _ => Code::Aborted,
    };
    Status::new(code, error.to_string())
}

/// The same for a call that has to reach another node.
pub fn failed_at(node: &Node) -> impl FnOnce(Error) -> Status {
    |error| {
        let message = explained(node, &error);
        Status::new(failed(error).code(), message)
    }
}

/// The error's text, with names in place of ids. If this node has not joined, or is alone, it says so first, since the destination
/// is then not to blame.
pub fn explained(node: &Node, error: &Error) -> String {
    let unreached = matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::NoSuchNode);
    let names = node.names();
    let error = match error {
        Error::NoSuchNode(id) if names.name_of(*id).is_some() => {
            format!("{id} is not in the overlay now; check that laslind runs there")
        }
        _ => error.to_string(),
    };
    let error = names.substitute(&error).into_owned();
    if !unreached {
        return error;
    }
    let status = node.status();
    match (status.state, status.problem) {
        (State::Joining, Some(problem)) => {
            format!("this node has not joined the overlay ({problem}), and so: {error}")
        }
        (State::Joined, Some(problem)) if status.neighbors.is_empty() => {
            format!("this node has no neighbor ({problem}), and so: {error}")
        }
        _ => error,
    }
}

/// The name of `id`, or nothing.
pub fn name_of(names: &Names, id: Id) -> String {
    names
        .name_of(id)
        .map_or(String::new(), |name| name.to_string())
}

/// Has the daemon's main task carry out an order.
pub async fn order<T>(
    orders: &mpsc::Sender<Order>,
    order: impl FnOnce(Reply<T>) -> Order,
) -> Result<T, Status> {
    let (reply, outcome) = oneshot::channel();
    let _ = orders.send(order(reply)).await;
    match outcome.await.map_err(|_| failed(Error::ShuttingDown))? {
        Ok(outcome) => Ok(outcome),
        Err(failure @ Failure::Invalid(_)) => Err(Status::invalid_argument(failure.to_string())),
        Err(failure @ Failure::Failed(_)) => Err(Status::aborted(failure.to_string())),
    }
}

/// The daemon's side of a streaming call.
pub type Responses<T> = ReceiverStream<Result<T, Status>>;

/// Where a streaming call puts its responses.
pub struct Responder<T>(mpsc::Sender<Result<T, Status>>);

impl<T> Responder<T> {
    /// Waits for the caller to have room, and returns what fills it. If the caller is gone this
    /// never returns, and the call's task ends.
    pub async fn reserve(&self) -> impl FnOnce(T) {
        match self.0.reserve().await {
            Ok(permit) => move |response| permit.send(Ok(response)),
            Err(_) => std::future::pending().await,
        }
    }
}

/// Runs `call` on a task of its own until it ends, the caller goes away, or the node stops.
pub fn stream<T, F>(node: &Node, call: impl FnOnce(Responder<T>) -> F) -> Responses<T>
where
    T: Send + 'static,
    F: Future<Output = Result<(), Status>> + Send + 'static,
{
    let (responses, receiver) = mpsc::channel(2);
    let (call, node) = (call(Responder(responses.clone())), node.clone());
    tokio::spawn(async move {
        let outcome = tokio::select! {
            biased;
            outcome = call => outcome,
            () = responses.closed() => return,
            _ = node.stopped() => Err(failed(Error::ShuttingDown)),
        };
        if let Err(failure) = outcome {
            let _ = responses.send(Err(failure)).await;
        }
    });
    ReceiverStream::new(receiver)
}
