//! HTTP's proxy protocol: CONNECT, and plain requests for an absolute URL.

use std::convert::Infallible;

use bytes::Bytes;
use http_body_util::{Either, Full};
use hyper::body::Incoming;
use hyper::header::{CONNECTION, CONTENT_TYPE, HOST, HeaderValue};
use hyper::service::service_fn;
use hyper::{HeaderMap, Method, Request, Response, StatusCode, Uri, Version, client, server};
use hyper_util::rt::{TokioIo, TokioTimer};
use laslin_node::{ByteStream, Node};
use parking_lot::Mutex;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_util::task::AbortOnDropHandle;

use super::target::{self, Cause, Failure};
use crate::limits;

/// The headers that concern one connection only, besides those that `Connection` names.
const HOP_BY_HOP: [&str; 7] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "upgrade",
];

type Reply = Response<Either<Incoming, Full<Bytes>>>;

/// What one client's requests leave behind.
struct Client<'a> {
    node: &'a Node,
    /// The stream of a CONNECT.
    tunnel: Mutex<Option<ByteStream>>,
    /// The task that carries the latest plain request.
    upstream: Mutex<Option<AbortOnDropHandle<hyper::Result<()>>>>,
}

/// Serves plain requests until the client is done, or returns the stream that its CONNECT asked for.
pub async fn negotiate(node: &Node, socket: &mut TcpStream) -> Option<ByteStream> {
    let client = Client {
        node,
        tunnel: Mutex::default(),
        upstream: Mutex::default(),
    };
    let service = service_fn(|request| {
        Box::pin(async {
            let reply = client.respond(request).await;
            Ok::<_, Infallible>(reply.unwrap_or_else(|(status, said)| refusal(status, &said)))
        })
    });
    let connection = server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(limits::PROXY_REQUEST)
        .max_buf_size(limits::PROXY_BUFFER)
        .preserve_header_case(true)
        .half_close(true)
        .serve_connection(TokioIo::new(socket), service);
    let early = connection.without_shutdown().await.ok()?.read_buf;
    let mut stream = client.tunnel.lock().take()?;
    stream.write_all(&early).await.ok().map(|()| stream)
}

impl Client<'_> {
    async fn respond(&self, mut request: Request<Incoming>) -> Result<Reply, (StatusCode, String)> {
        let (uri, is_connect) = (request.uri().clone(), request.method() == Method::CONNECT);
        let port = match uri.scheme_str() {
            Some("http") if !is_connect => uri.port_u16().or(Some(80)),
            _ => uri.port_u16().filter(|_| is_connect),
        };
        let (Some(host), Some(port)) = (uri.host(), port) else {
            let said =
                "this is a proxy: it takes CONNECT HOST:PORT, or a request for a whole http:// URL";
            return Err((StatusCode::BAD_REQUEST, said.into()));
        };
        let stream =
            target::open(self.node, host, port)
                .await
                .map_err(|Failure(cause, said)| {
                    let status = match cause {
                        Cause::Outside | Cause::Denied => StatusCode::FORBIDDEN,
                        Cause::UnknownHost | Cause::Refused => StatusCode::BAD_GATEWAY,
                        Cause::TimedOut => StatusCode::GATEWAY_TIMEOUT,
                        Cause::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
                    };
                    (status, said)
                })?;
        if is_connect {
            *self.tunnel.lock() = Some(stream);
            return Ok(Response::new(Either::Right(Full::default())));
        }

        *request.uri_mut() = uri
            .path_and_query()
            .cloned()
            .map_or_else(Uri::default, Uri::from);
        let headers = request.headers_mut();
        strip_hop_by_hop(headers);
        let authority = uri
            .port()
            .map_or(host.into(), |port| format!("{host}:{port}"));
        headers.remove(HOST);
        headers.extend(HeaderValue::try_from(authority).map(|value| (HOST, value)));
        headers.insert(CONNECTION, HeaderValue::from_static("close"));
        let reply = self.relay(request, stream).await;
        reply.map_err(|error| {
            (
                StatusCode::BAD_GATEWAY,
                format!("the service gave no HTTP answer: {error}"),
            )
        })
    }

    async fn relay(&self, request: Request<Incoming>, stream: ByteStream) -> hyper::Result<Reply> {
        let (mut sender, connection) = client::conn::http1::Builder::new()
            .preserve_header_case(true)
            .max_buf_size(limits::PROXY_BUFFER)
            .handshake(TokioIo::new(stream))
            .await?;
        *self.upstream.lock() = Some(AbortOnDropHandle::new(tokio::spawn(connection)));
        let mut response = sender.send_request(request).await?;
        strip_hop_by_hop(response.headers_mut());
        // With chunks, the client can tell a body that broke off from a whole one.
        *response.version_mut() = Version::HTTP_11;
        Ok(response.map(Either::Left))
    }
}

fn strip_hop_by_hop(headers: &mut HeaderMap) {
    let listed = headers
        .get_all(CONNECTION)
        .iter()
        .filter_map(|it| it.to_str().ok());
    let named = Vec::from_iter(
        listed
            .flat_map(|it| it.split(','))
            .map(|it| it.trim().to_owned()),
    );
    for name in named.iter().map(String::as_str).chain(HOP_BY_HOP) {
        headers.remove(name);
    }
}

fn refusal(status: StatusCode, said: &str) -> Reply {
    let mut response = Response::new(Either::Right(format!("laslind: {said}\n").into()));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(
        CONTENT_TYPE,
        HeaderValue::from_static("text/plain; charset=utf-8"),
    );
    headers.insert(CONNECTION, HeaderValue::from_static("close"));
    response
}
