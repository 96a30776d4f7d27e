//! The connection that every call goes through.

use std::fmt;
use std::time::Duration;

use laslin_proto::api::{self, node_client::NodeClient};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;

use crate::endpoint::Bearer;
use crate::{Endpoint, Error, ErrorKind, Id};

/// How long past a call's timeout the daemon gets to report that timeout itself, with its reason.
const GRACE: Duration = Duration::from_secs(3);

pub(crate) type Api = NodeClient<InterceptedService<Channel, Bearer>>;

/// A connection to one daemon.
///
/// Clones share the connection, which carries up to 1,024 calls at once; further calls wait their
/// turn. If the daemon restarts, the calls in progress fail and the next one connects again.
#[derive(Clone)]
pub struct Client {
    api: Api,
    endpoint: Endpoint,
}

impl Client {
    /// Connects, or fails with [`ErrorKind::NoDaemon`] when nothing listens there.
    pub async fn connect(endpoint: &Endpoint) -> Result<Self, Error> {
        let api = NodeClient::with_interceptor(endpoint.open().await?, endpoint.bearer())
            .max_decoding_message_size(api::MAX_GRPC_MESSAGE);
        let endpoint = endpoint.clone();
        Ok(Self { api, endpoint })
    }

    pub(crate) fn api(&self) -> Api {
        self.api.clone()
    }

    /// Waits for the response to a call whose `timeout` counts only time without progress, which the
    /// daemon alone can judge. So it waits for as long as the daemon shows that it is not frozen.
    pub(crate) async fn patient_response<T>(
        &self,
        timeout: Duration,
        call: impl Future<Output = tonic::Result<tonic::Response<T>>>,
    ) -> Result<T, Error> {
        let frozen = async {
            tokio::time::sleep(timeout).await;
            while tokio::time::timeout(GRACE, Box::pin(self.probe()))
                .await
                .is_ok()
            {
                tokio::time::sleep(timeout.max(GRACE)).await;
            }
        };
        tokio::select! {
            biased;
            outcome = call => outcome.map(tonic::Response::into_inner).map_err(Error::from_status),
            () = frozen => Err(no_answer()),
        }
    }

    /// Returns on any sign of life. It connects anew, since this connection may be full of calls.
    async fn probe(&self) {
        if let Ok(mut client) = Self::connect(&self.endpoint).await {
            let _ = client.api.status(api::StatusRequest {}).await;
        }
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}

/// Waits for the response to `call`, which a frozen daemon would never give.
pub(crate) async fn response<T>(
    timeout: Duration,
    call: impl Future<Output = tonic::Result<tonic::Response<T>>>,
) -> Result<T, Error> {
    match tokio::time::timeout(timeout + GRACE, call).await {
        Ok(Ok(response)) => Ok(response.into_inner()),
        Ok(Err(status)) => Err(Error::from_status(status)),
        Err(_) => Err(no_answer()),
    }
}

fn no_answer() -> Error {
    let message = "timed out: the daemon itself does not answer";
    Error::new(ErrorKind::TimedOut, message)
}

/// Waits for the daemon to end a call, discarding what it still sends.
pub(crate) async fn drain<T>(stream: &mut tonic::Streaming<T>) -> Result<(), Error> {
    while (stream.message().await.map_err(Error::from_status)?).is_some() {}
    Ok(())
}

pub(crate) fn parse_id(text: &str) -> Result<Id, Error> {
    text.parse().map_err(|_| {
        let message = format!("the daemon sent {text:?} where an id belongs");
        Error::new(ErrorKind::Other, message)
    })
}

/// A duration from a number that may be negative or not finite.
pub(crate) fn seconds(value: f64) -> Duration {
    Duration::try_from_secs_f64(value).unwrap_or_default()
}

/// A name from the daemon, if it is one. It is then safe in any output.
pub(crate) fn parse_name(text: String) -> Option<String> {
    let plain = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
    (!text.is_empty() && text.bytes().all(plain)).then_some(text)
}
