//! What all calls share: their errors, and the task behind a streaming one.

use laslin_node::{Error, ErrorKind, Node, State};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status};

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

/// The error's text. If this node has not joined, it says so first, since the destination is then not
/// to blame.
pub fn explained(node: &Node, error: &Error) -> String {
    let unreached = matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::NoSuchNode);
    if !unreached || node.state() != State::Joining {
        return error.to_string();
    }
    let problem = node.status().problem.unwrap_or_default();
    format!("this node has not joined the overlay ({problem}), and so: {error}")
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
