//! libp2p's TLS 1.3 handshake, for links and sessions.
//!
//! libp2p-tls makes the certificates. The rustls settings are ours because its own put
//! ChaCha20 first, which is several times slower than AES-GCM on processors with AES instructions,
//! and write session keys to `SSLKEYLOGFILE`.

use std::sync::Arc;

use aws_lc_rs::hmac;
use libp2p::PeerId;
use libp2p::identity::Keypair;
use libp2p::tls::certificate;
use quinn::crypto::{CryptoError, HmacKey};
use rustls::client::ResolvesClientCert;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::crypto::verify_tls13_signature_with_raw_key;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig,
    SignatureScheme, SupportedCipherSuite,
};

use super::certificate::check;
use crate::network::Network;
use crate::wire::network::encode_record;

/// libp2p checks keys, not names; an unspecified address keeps the name off the wire.
pub const NO_NAME: &str = "0.0.0.0";

/// Both roles of one key.
#[derive(Clone)]
pub struct Tls {
    /// For connections that we open.
    pub client: Arc<ClientConfig>,
    /// For connections that we accept.
    pub server: Arc<ServerConfig>,
}

impl Tls {
    /// Makes a certificate that `keypair` vouches for.
    pub fn new(keypair: &Keypair) -> Result<Self, Error> {
        Self::for_sessions(keypair, None)
    }

    /// The same, but in a named network each end's chain also holds its certificate from the authority.
    /// Links cannot use that, since a listener shows its chain to any stranger.
    pub fn for_sessions(keypair: &Keypair, network: Option<Arc<Network>>) -> Result<Self, Error> {
        let (certificate, key) =
            certificate::generate(keypair).map_err(|error| Error::General(error.to_string()))?;
        let key = default_provider().key_provider.load_private_key(key)?;
        Self::presenting(CertifiedKey::new(vec![certificate], key), network)
    }

    /// The same, offering the application protocol `name` ahead of libp2p's own.
    pub fn preferring(&self, name: &str) -> Self {
        let (mut client, mut server) = ((*self.client).clone(), (*self.server).clone());
        client.alpn_protocols.insert(0, name.into());
        server.alpn_protocols.insert(0, name.into());
        Self {
            client: Arc::new(client),
            server: Arc::new(server),
        }
    }

    fn presenting(certified: CertifiedKey, network: Option<Arc<Network>>) -> Result<Self, Error> {
        let mut provider = default_provider();
        provider.cipher_suites = cipher_suites();
        let provider = Arc::new(provider);
        let verifier = Arc::new(AnyPeer {
            enclosures: network.iter().count(),
        });
        let certified = Arc::new(Chain {
            own: certified.into(),
            network,
        });
        let versions = [&rustls::version::TLS13];

        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&versions)?
            .dangerous()
            .with_custom_certificate_verifier(verifier.clone())
            .with_client_cert_resolver(certified.clone());
        client.alpn_protocols = vec![b"libp2p".to_vec()];
        client.resumption = rustls::client::Resumption::disabled();

        let mut server = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions)?
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(certified);
        server.alpn_protocols = client.alpn_protocols.clone();
        server.send_tls13_tickets = 0;

        Ok(Self {
            client: Arc::new(client),
            server: Arc::new(server),
        })
    }
}

/// AES-GCM first, from the library that runs it faster on this processor.
fn cipher_suites() -> Vec<SupportedCipherSuite> {
    macro_rules! of {
        ($library:ident) => {
            vec![
                rustls::crypto::$library::cipher_suite::TLS13_AES_128_GCM_SHA256,
                rustls::crypto::$library::cipher_suite::TLS13_AES_256_GCM_SHA384,
                rustls::crypto::$library::cipher_suite::TLS13_CHACHA20_POLY1305_SHA256,
            ]
        };
    }
    // aws-lc uses the vector AES instructions only together with AVX-512. ring needs just AVX2.
    #[cfg(all(feature = "ring", target_arch = "x86_64"))]
    if is_x86_feature_detected!("vaes") && !is_x86_feature_detected!("avx512f") {
        return of!(ring);
    }
    of!(aws_lc_rs)
}

/// What this node presents. A newcomer's certificate comes after its TLS settings are made.
#[derive(Debug)]
struct Chain {
    own: Arc<CertifiedKey>,
    network: Option<Arc<Network>>,
}

impl Chain {
    fn current(&self) -> Option<Arc<CertifiedKey>> {
        let Some(network) = &self.network else {
            return Some(self.own.clone());
        };
        let mut chain = (*self.own).clone();
        chain
            .cert
            .push(encode_record(&network.certificate()?).into());
        Some(chain.into())
    }
}

impl ResolvesServerCert for Chain {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.current()
    }
}

impl ResolvesClientCert for Chain {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.current()
    }

    fn has_certs(&self) -> bool {
        true
    }
}

/// The key behind the certificates of a finished handshake.
pub fn peer_id(certificates: &[CertificateDer<'_>]) -> Option<PeerId> {
    Some(check(certificates.first()?)?.peer_id)
}

/// The key of QUIC's stateless resets. quinn takes the HMAC keys of only one library, and which one
/// depends on other crates' features.
pub struct ResetKey(hmac::Key);

impl ResetKey {
    /// The key that `secret` stands for.
    pub fn new(secret: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }
}

impl HmacKey for ResetKey {
    fn sign(&self, data: &[u8], signature: &mut [u8]) {
        signature.copy_from_slice(hmac::sign(&self.0, data).as_ref());
    }

    fn signature_len(&self) -> usize {
        self.0.algorithm().digest_algorithm().output_len()
    }

    fn verify(&self, data: &[u8], signature: &[u8]) -> Result<(), CryptoError> {
        hmac::verify(&self.0, data, signature).map_err(|_| CryptoError)
    }
}

/// Accepts every peer that holds the key of a well-formed libp2p certificate. Whether it is the
/// right peer is for the caller to check, with [`peer_id`].
#[derive(Debug)]
struct AnyPeer {
    /// How many entries follow that certificate in the chain. They too are for the caller to check.
    enclosures: usize,
}

const BAD_CERTIFICATE: Error = Error::InvalidCertificate(CertificateError::BadSignature);

impl AnyPeer {
    /// The certificate itself is checked in [`check_signature`], which every handshake goes through.
    fn check_chain(&self, intermediates: &[CertificateDer<'_>]) -> Result<(), Error> {
        (intermediates.len() == self.enclosures)
            .then_some(())
            .ok_or(BAD_CERTIFICATE)
    }
}

fn check_signature(
    message: &[u8],
    presented: &CertificateDer<'_>,
    signed: &DigitallySignedStruct,
) -> Result<HandshakeSignatureValid, Error> {
    let key = check(presented).ok_or(BAD_CERTIFICATE)?.key.into();
    let algorithms = default_provider().signature_verification_algorithms;
    verify_tls13_signature_with_raw_key(message, &key, signed, &algorithms)
}

/// The three methods that rustls asks of both kinds of verifier.
macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(BAD_CERTIFICATE)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            presented: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            check_signature(message, presented, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            default_provider()
                .signature_verification_algorithms
                .supported_schemes()
        }
    };
}

impl ServerCertVerifier for AnyPeer {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check_chain(intermediates)
            .map(|()| ServerCertVerified::assertion())
    }

    signature_checks!();
}

impl ClientCertVerifier for AnyPeer {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check_chain(intermediates)
            .map(|()| ClientCertVerified::assertion())
    }

    signature_checks!();
}

#[cfg(test)]
mod tests {
    use futures_rustls::{TlsAcceptor, TlsConnector};
    use tokio_util::compat::TokioAsyncReadCompatExt;

    use super::*;

    /// The client's key as the server sees it, if both ends finish the handshake.
    async fn handshake(client: Arc<ClientConfig>, server: Arc<ServerConfig>) -> Option<PeerId> {
        let (near, far) = tokio::io::duplex(1 << 16);
        let name = ServerName::try_from(NO_NAME).unwrap();
        let (_, accepted) = tokio::try_join!(
            TlsConnector::from(client).connect(name, near.compat()),
            TlsAcceptor::from(server).accept(far.compat()),
        )
        .ok()?;
        accepted
            .get_ref()
            .1
            .peer_certificates()
            .map(|chain| peer_id(chain).unwrap())
    }

    fn forged(change: impl Fn(&mut Vec<CertificateDer<'static>>)) -> Tls {
        let (own, key) = certificate::generate(&Keypair::generate_ed25519()).unwrap();
        let key = default_provider()
            .key_provider
            .load_private_key(key)
            .unwrap();
        let mut chain = vec![own];
        change(&mut chain);
        Tls::presenting(CertifiedKey::new(chain, key), None).unwrap()
    }

    #[tokio::test]
    async fn stock_libp2p_tls_is_understood_in_both_roles() {
        let key = Keypair::generate_ed25519();
        let ours = Tls::new(&key).unwrap();
        let client = libp2p::tls::make_client_config(&key, None).unwrap();
        let server = libp2p::tls::make_server_config(&key).unwrap();
        let expected = Some(key.public().to_peer_id());
        assert_eq!(handshake(client.into(), ours.server).await, expected);
        assert_eq!(handshake(ours.client, server.into()).await, expected);
    }

    #[tokio::test]
    async fn stolen_altered_and_chained_certificates_fail_in_both_roles() {
        let honest = Tls::new(&Keypair::generate_ed25519()).unwrap();
        let (stolen, _) = certificate::generate(&Keypair::generate_ed25519()).unwrap();
        assert!(
            handshake(forged(|_| ()).client, honest.server.clone())
                .await
                .is_some()
        );
        for liar in [
            forged(|chain| chain[0] = stolen.clone()),
            forged(|chain| chain.push(stolen.clone())),
            forged(|chain| {
                let mut bytes = chain[0].to_vec();
                *bytes.last_mut().unwrap() ^= 1;
                chain[0] = bytes.into();
            }),
        ] {
            assert_eq!(handshake(liar.client, honest.server.clone()).await, None);
            assert_eq!(handshake(honest.client.clone(), liar.server).await, None);
        }
    }
}
