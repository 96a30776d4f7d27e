//! Getting a prediction's document from a web server.

use std::sync::Arc;

use ureq::Body;
use ureq::http::{Response, Uri, header};
use ureq::tls::{RootCerts, TlsConfig};

use super::deadline::Deadline;
use super::proxy;
use crate::limits;
use crate::text::{printable, read_at_most};

/// The most redirects that are followed.
const REDIRECTS: usize = 10;

/// The body at `url`. It blocks. Redirects are followed here, since each may need another proxy.
pub fn get(url: &Uri, deadline: &Deadline) -> Result<Vec<u8>, String> {
    let https_only = url.scheme_str() == Some("https");
    let unreadable = |error| format!("cannot read the response: {error}");
    let mut url = url.clone();
    for _ in 0..=REDIRECTS {
        let response = request(&url, https_only, deadline)?;
        deadline.extend(deadline.patience()).map_err(unreadable)?;
        if !response.status().is_redirection() {
            let body = deadline.watch(response.into_body().into_reader());
            return read_at_most(body, limits::PREDICTION_BYTES).map_err(unreadable);
        }
        url = location(&url, &response).ok_or("the server redirected to no valid URL")?;
    }
    Err(format!("the server redirected more than {REDIRECTS} times"))
}

fn request(url: &Uri, https_only: bool, deadline: &Deadline) -> Result<Response<Body>, String> {
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .build();
    // These only free the thread, after the deadline has ended the attempt.
    let patience = Some(deadline.patience());
    let agent = ureq::Agent::config_builder()
        .timeout_resolve(patience)
        .timeout_connect(patience)
        .timeout_send_request(patience)
        .timeout_recv_response(patience)
        .timeout_per_read(patience)
        .proxy(proxy::choose(url, |name| std::env::var(name).ok())?)
        .max_redirects(0)
        .https_only(https_only)
        .user_agent(concat!("laslind/", env!("CARGO_PKG_VERSION")))
        .tls_config(tls)
        .build()
        .new_agent();
    agent.get(url).call().map_err(|error| match error {
        ureq::Error::StatusCode(code) => format!("the server answered with HTTP status {code}"),
        other => format!("the request failed: {}", printable(&other.to_string())),
    })
}

fn location(from: &Uri, response: &Response<Body>) -> Option<Uri> {
    let location = response.headers().get(header::LOCATION)?.to_str().ok()?;
    let url = url::Url::parse(&from.to_string()).ok()?.join(location);
    url.ok()?.as_str().parse().ok()
}
