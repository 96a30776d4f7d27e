//! Where a daemon's API listens, and the HTTP/2 connection to it.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, io};

use hyper_util::rt::TokioIo;
use laslin_proto::api;
use tokio::net::{TcpStream, UnixStream};
use tokio_util::either::Either;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::transport::Channel;

use crate::{DEFAULT_TIMEOUT, Error, ErrorKind};

const FRAME: u32 = 256 << 10;
const STREAM_WINDOW: u32 = 1 << 20;
/// The most that HTTP/2 allows. The daemon's 1,024 streams can fill only half of it, so a stalled
/// stream never takes the window from another.
const CONNECTION_WINDOW: u32 = i32::MAX as u32;
/// A daemon that is silent for twice this long during a call counts as gone.
const KEEP_ALIVE: Duration = Duration::from_secs(30);

/// Where to find a daemon.
#[derive(Clone)]
pub struct Endpoint(Place);

#[derive(Clone)]
enum Place {
    Unix(PathBuf),
    Tcp { address: String, token: Bearer },
}

/// Adds the token, if there is one, to every call.
#[derive(Clone)]
pub(crate) struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: tonic::Request<()>) -> tonic::Result<tonic::Request<()>> {
        if let Some(value) = &self.0 {
            let metadata = request.metadata_mut();
            metadata.insert("authorization", value.clone());
        }
        Ok(request)
    }
}

impl Endpoint {
    /// The daemon that this user started without `--data-dir` or `--api`.
    pub fn user_default() -> Result<Self, Error> {
        api::default_data_dir().map(Self::data_dir).ok_or_else(|| {
            let message = "this user has no home directory, so name the daemon's data directory";
            Error::new(ErrorKind::NoDaemon, message)
        })
    }

    /// The daemon that was started with `--data-dir DIR`.
    pub fn data_dir(dir: impl AsRef<Path>) -> Self {
        Self::unix(dir.as_ref().join(api::SOCKET_NAME))
    }

    /// The daemon that was started with `--api unix:PATH`.
    pub fn unix(path: impl Into<PathBuf>) -> Self {
        Self(Place::Unix(path.into()))
    }

    /// The daemon that was started with `--api HOST:PORT`, and the token in its `--api-token-file`.
    /// White space around the token is ignored. The connection is not encrypted.
    pub fn tcp(address: impl Into<String>, token: &str) -> Result<Self, Error> {
        let token = token.trim();
        let value = format!("Bearer {token}").parse::<AsciiMetadataValue>().ok();
        let Some(mut value) = value.filter(|_| !token.is_empty() && token.is_ascii()) else {
            let message =
                "an API token is one line of printable ASCII; `laslinctl keygen` makes one";
            return Err(Error::new(ErrorKind::Invalid, message));
        };
        value.set_sensitive(true);
        Ok(Self(Place::Tcp {
            address: address.into(),
            token: Bearer(Some(value)),
        }))
    }

    /// The path of its Unix socket; `None` for an API on TCP.
    pub fn socket_path(&self) -> Option<&Path> {
        match &self.0 {
            Place::Unix(path) => Some(path),
            Place::Tcp { .. } => None,
        }
    }

    pub(crate) fn bearer(&self) -> Bearer {
        match &self.0 {
            Place::Unix(_) => Bearer(None),
            Place::Tcp { token, .. } => token.clone(),
        }
    }

    pub(crate) async fn open(&self) -> Result<Channel, Error> {
        let place = self.0.clone();
        let connector = tower::service_fn(move |_| {
            let place = place.clone();
            async move { place.dial().await.map(TokioIo::new) }
        });
        tonic::transport::Endpoint::from_static("http://localhost")
            .connect_timeout(DEFAULT_TIMEOUT)
            .max_frame_size(FRAME)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .http2_keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE)
            .connect_with_connector(connector)
            .await
            .map_err(|error| self.unreachable(&error))
    }

    fn unreachable(&self, mut cause: &(dyn std::error::Error + 'static)) -> Error {
        while let Some(deeper) = cause.source() {
            cause = deeper;
        }
        match cause.downcast_ref::<io::Error>().map(io::Error::kind) {
            Some(io::ErrorKind::PermissionDenied) => Error::new(
                ErrorKind::Refused,
                format!(
                    "not allowed to use {self}; run as the user that runs laslind, or join its --api-group \
                     (with the package: `sudo usermod -aG laslin $USER`, and log in again)"
                ),
            ),
            Some(io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused) => {
                Error::new(ErrorKind::NoDaemon, format!("no daemon at {self}"))
            }
            _ => Error::new(ErrorKind::NoDaemon, format!("no daemon at {self}: {cause}")),
        }
    }
}

impl Place {
    async fn dial(&self) -> io::Result<Either<UnixStream, TcpStream>> {
        match self {
            Self::Unix(path) => dial_unix(path).await.map(Either::Left),
            Self::Tcp { address, .. } => {
                let stream = TcpStream::connect(address).await?;
                stream.set_nodelay(true)?;
                Ok(Either::Right(stream))
            }
        }
    }
}

async fn dial_unix(path: &Path) -> io::Result<UnixStream> {
    let (_directory, short) = api::short_socket_path(path);
    UnixStream::connect(short).await
}

/// As `--api` takes it, and without the token.
impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Place::Unix(path) => write!(f, "unix:{}", path.display()),
            Place::Tcp { address, .. } => f.write_str(address),
        }
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Endpoint({self})")
    }
}
