//! The checks that the libp2p TLS specification asks of a certificate, but for its dates.
//!
//! libp2p-tls cannot leave those out, and a host with no clock starts in 1970, before any
//! certificate is valid. The dates protect nothing: a peer signs its own, and picks them freely.

use libp2p::PeerId;
use libp2p::identity::PublicKey;
use rustls::crypto::aws_lc_rs::default_provider;
use x509_parser::prelude::{FromDer, X509Certificate};

/// The extension in which a host key vouches for the certificate's key.
const EXTENSION: &str = "1.3.6.1.4.1.53594.1.1";

/// What the host key signs, ahead of the certificate's key.
const SIGNING_PREFIX: &[u8] = b"libp2p-tls-handshake:";

/// A certificate that passed.
pub struct Checked<'a> {
    /// The host key that vouches for it.
    pub peer_id: PeerId,
    /// Its own key, as a SubjectPublicKeyInfo.
    pub key: &'a [u8],
}

/// Passes a certificate that signs itself, has one valid libp2p extension, and has no other
/// extension that is critical.
pub fn check(der: &[u8]) -> Option<Checked<'_>> {
    let (_, certificate) = X509Certificate::from_der(der).ok()?;
    let (ours, others): (Vec<_>, Vec<_>) = (certificate.extensions().iter())
        .partition(|extension| extension.oid.to_id_string() == EXTENSION);
    let [extension] = ours[..] else { return None };
    if others.iter().any(|other| other.critical) {
        return None;
    }
    let key = certificate.tbs_certificate.subject_pki.raw;
    let (host_key, signature): (Vec<u8>, Vec<u8>) = yasna::decode_der(extension.value).ok()?;
    let host_key = PublicKey::try_decode_protobuf(&host_key).ok()?;
    let vouched = host_key.verify(&[SIGNING_PREFIX, key].concat(), &signature);
    (vouched && signs_itself(der, key).ok()?).then(|| Checked {
        peer_id: host_key.to_peer_id(),
        key,
    })
}

/// rustls knows only named curves and hashes of at least 256 bits, as the specification demands.
fn signs_itself(certificate: &[u8], key: &[u8]) -> yasna::ASN1Result<bool> {
    let (signed, signature_algorithm, (signature, _)) = yasna::parse_der(certificate, |der| {
        der.read_sequence(|fields| {
            Ok((
                fields.next().read_der()?,
                fields.next().read_tagged_der()?,
                fields.next().read_bitvec_bytes()?,
            ))
        })
    })?;
    let (key_algorithm, (key, _)) = yasna::parse_der(key, |der| {
        der.read_sequence(|fields| {
            let algorithm = fields.next().read_tagged_der()?;
            Ok((algorithm, fields.next().read_bitvec_bytes()?))
        })
    })?;
    let known = default_provider().signature_verification_algorithms.all;
    Ok(known.iter().any(|algorithm| {
        *algorithm.public_key_alg_id() == *key_algorithm.value()
            && *algorithm.signature_alg_id() == *signature_algorithm.value()
            && algorithm
                .verify_signature(&key, &signed, &signature)
                .is_ok()
    }))
}

#[cfg(test)]
mod tests {
    use libp2p::identity::Keypair;
    use rcgen::{CertificateParams, CustomExtension, KeyPair};

    use super::*;

    /// Whether a certificate passes whose key uses `algorithm`, after `change`.
    fn passes(
        algorithm: &'static rcgen::SignatureAlgorithm,
        change: impl FnOnce(&mut CertificateParams),
    ) -> bool {
        let key = KeyPair::generate_for(algorithm).unwrap();
        let mut params = CertificateParams::default();
        params.custom_extensions.push(vouching_for(&key));
        change(&mut params);
        check(params.self_signed(&key).unwrap().der()).is_some()
    }

    fn vouching_for(key: &KeyPair) -> CustomExtension {
        let host = Keypair::generate_ed25519();
        let signature = host.sign(&[SIGNING_PREFIX, &key.public_key_der()].concat());
        let content = yasna::encode_der(&(host.public().encode_protobuf(), signature.unwrap()));
        CustomExtension::from_oid_content(&[1, 3, 6, 1, 4, 1, 53594, 1, 1], content)
    }

    const P256: &rcgen::SignatureAlgorithm = &rcgen::PKCS_ECDSA_P256_SHA256;

    #[test]
    fn dates_do_not_count_and_the_usual_algorithms_pass() {
        for algorithm in [P256, &rcgen::PKCS_ECDSA_P384_SHA384, &rcgen::PKCS_ED25519] {
            assert!(passes(algorithm, |it| {
                it.not_before = rcgen::date_time_ymd(4000, 1, 1);
            }));
            assert!(passes(algorithm, |it| {
                it.not_after = rcgen::date_time_ymd(1976, 1, 1);
            }));
        }
    }

    #[test]
    fn the_extension_must_be_there_once_and_be_for_this_key() {
        assert!(!passes(P256, |it| it.custom_extensions.clear()));
        assert!(!passes(P256, |it| it
            .custom_extensions
            .extend_from_within(..)));
        let other = vouching_for(&KeyPair::generate().unwrap());
        assert!(!passes(P256, |it| it.custom_extensions = vec![other]));
    }

    #[test]
    fn an_unknown_extension_passes_unless_it_is_critical() {
        for critical in [false, true] {
            let mut unknown = CustomExtension::from_oid_content(&[1, 2, 3], vec![5, 0]);
            unknown.set_criticality(critical);
            assert_eq!(
                passes(P256, |it| it.custom_extensions.push(unknown)),
                !critical
            );
        }
    }
}
