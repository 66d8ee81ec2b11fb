//! Trusting the certificates in a user's file, as the player and the origin both may have to.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

/// Accepts a chain that ends in one of the certificates, or one of them as it is. The usual checks refuse a server's
/// own certificate if it calls itself an authority, as those of `openssl req -x509` do.
#[derive(Debug)]
struct Verifier {
    certificates: Vec<CertificateDer<'static>>,
    of_chains: Arc<WebPkiServerVerifier>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.certificates.iter().any(|known| known == own) {
            return Ok(ServerCertVerified::assertion());
        }
        self.of_chains.verify_server_cert(own, chain, name, ocsp, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.of_chains.verify_tls12_signature(message, own, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.of_chains.verify_tls13_signature(message, own, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.of_chains.supported_verify_schemes()
    }
}

/// A client that trusts the certificates in `file`, as PEM or DER, and no others.
#[allow(deprecated, reason = "ring has no post-quantum exchange, but it is the provider that reqwest uses")]
pub fn trusting(client: reqwest::ClientBuilder, file: &[u8]) -> Result<reqwest::ClientBuilder, String> {
    let text = file.strip_prefix(b"\xef\xbb\xbf").unwrap_or(file);
    let mut certificates: Vec<_> = CertificateDer::pem_slice_iter(text).map_while(Result::ok).collect();
    if certificates.is_empty() {
        certificates.push(file.to_vec().into());
    }
    let (mut roots, provider) = (RootCertStore::empty(), Arc::new(rustls::crypto::ring::default_provider()));
    roots.add_parsable_certificates(certificates.iter().cloned());
    let of_chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone()).build();
    let of_chains = of_chains.map_err(
        |_| "the file of --ca holds no certificate; give the server's or its authority's, and not a key",
    )?;
    let settings = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?;
    let verifier = Arc::new(Verifier { certificates, of_chains });
    Ok(client.use_preconfigured_tls(
        settings.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth(),
    ))
}

/// The innermost cause of a failed request.
pub fn cause_of(error: &reqwest::Error) -> String {
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    causes.last().map_or_else(String::new, ToString::to_string)
}

/// The cause and the cure, if the server's certificate is why a request failed.
pub fn distrust_of(error: &reqwest::Error) -> Option<String> {
    let cause = cause_of(error);
    let detail = cause.split_once("invalid peer certificate: ")?.1;
    let is_unknown =
        ["UnknownIssuer", "CaUsedAsEndEntity", "BadSignature"].iter().any(|word| detail.contains(word));
    let why = if is_unknown { "it is self-signed, or from an unknown authority" } else { detail };
    Some(format!(
        "the server's certificate is not trusted: {why}; give that certificate, or its authority's, with --ca FILE"
    ))
}
