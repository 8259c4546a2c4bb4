//! Matrices on the web, which are downloaded once and then read from the cache.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{env, fs};

use spblock::{Error, ErrorKind, Result};
use spblock_core::memory::Bytes;
use spblock_io::SUITESPARSE;
use spblock_toolchain::cache;
use ureq::tls::{Certificate, TlsConfig};

use crate::args::usage;
use crate::console;
use crate::progress::Progress;

const COLLECTION: &str = "https://sparse.tamu.edu";
/// The variable that holds the most bytes of one download.
const LIMIT: &str = "SPBLOCK_DOWNLOAD_LIMIT";
const DEFAULT_LIMIT: u64 = 8 << 30;
/// How long a server may be silent.
const PATIENCE: Duration = Duration::from_secs(60);

/// A matrix's address, and its place in the cache.
pub struct Remote {
    url: String,
    pub file: PathBuf,
}

impl Remote {
    /// `None` unless `source` is a URL or `suitesparse:GROUP/NAME`.
    pub fn of(source: &Path) -> Result<Option<Self>> {
        let Some(text) = source.to_str().filter(|_| spblock_io::is_remote(source)) else {
            return Ok(None);
        };
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "_-.".contains(letter);
        let (url, name) = match text.split_at_checked(SUITESPARSE.len()) {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case(SUITESPARSE) => {
                let is_name = |part: &str| {
                    !part.is_empty() && !part.starts_with('.') && part.chars().all(is_plain)
                };
                let parts =
                    rest.split_once('/').filter(|parts| is_name(parts.0) && is_name(parts.1));
                let Some((group, name)) = parts else {
                    let cause = format!("`{text}` is not a group and a name");
                    return Err(usage(cause, "write it like suitesparse:HB/bcsstk13"));
                };
                let site = env::var("SPBLOCK_SUITESPARSE_URL").ok().filter(|site| !site.is_empty());
                let site = site.as_deref().unwrap_or(COLLECTION).trim_end_matches('/');
                (format!("{site}/MM/{group}/{name}.tar.gz"), format!("{group}+{name}.tar.gz"))
            }
            _ => {
                // The readers take hints from the end of a file's name.
                let path = text.split(['?', '#']).next().unwrap_or(text);
                let last = path.rsplit('/').next().unwrap_or(path).replace(|c| !is_plain(c), "_");
                let ending = &last[last.len().saturating_sub(100)..];
                (text.into(), format!("{}-{ending}", &cache::hash([text])[..16]))
            }
        };
        Ok(Some(Self { url, file: cache::folder(Path::new(".")).join("matrices").join(name) }))
    }

    /// Has `read` read the file, which is downloaded unless it is in the cache.
    pub fn read<T>(&self, read: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        if self.file.is_file() {
            return read(&self.file);
        }
        let found = self.download().and_then(|()| {
            read(&self.file).inspect_err(|error| {
                // A server that states no length can be cut off, and only the content shows it.
                let is_damaged = matches!(error.kind(), ErrorKind::Malformed | ErrorKind::Io);
                if is_damaged && fs::remove_file(&self.file).is_ok() {
                    console::say("note", format!("the download of {} is not kept", self.url));
                }
            })
        });
        if found.is_err() {
            // This removes only a folder that is empty.
            self.file.parent().map(fs::remove_dir);
        }
        found
    }

    /// The file gets its name only when it is whole.
    fn download(&self) -> Result<()> {
        let limit = limit()?;
        let response = agent().get(&self.url).call().map_err(|fault| self.refused(fault))?;
        let (length, body) = (response.body().content_length(), response.into_body());
        let too_large = || {
            let cause = format!("it is larger than the limit of {}", Bytes(limit.into()));
            self.failure(&cause, &format!("set {LIMIT} to more bytes"))
        };
        if length.is_some_and(|length| length > limit) {
            return Err(too_large());
        }
        if body.mime_type() == Some("text/html") {
            return Err(self.failure("it is a web page", "give the address of the file itself"));
        }
        let folder = self.file.parent().expect("it is in the cache");
        fs::create_dir_all(folder).map_err(|fault| {
            let remedy = "set SPBLOCK_CACHE to a folder that can be written";
            Error::new(ErrorKind::Io, format!("cannot be made: {fault}"), remedy).in_file(folder)
        })?;

        let progress = Progress::bytes(&format!("downloading {}", self.url), length);
        let (mut body, mut buffer, mut received) = (body.into_reader(), vec![0; 1 << 16], 0);
        spblock_io::write_atomically(&self.file, |file| {
            loop {
                let count = body.read(&mut buffer).map_err(|fault| {
                    let cause = format!("it was cut off after {received} bytes ({fault})");
                    io::Error::other(self.failure(&cause, "try again"))
                })?;
                received += count as u64;
                if received > limit {
                    return Err(io::Error::other(too_large()));
                } else if count == 0 {
                    return Ok(());
                }
                file.write_all(&buffer[..count])?;
                progress.advance(count as u64);
            }
        })
    }

    fn refused(&self, fault: ureq::Error) -> Error {
        match fault {
            ureq::Error::StatusCode(status @ (404 | 410)) => self.failure(
                &format!("the server has no such file (HTTP {status})"),
                "check the name, and its capitals",
            ),
            ureq::Error::StatusCode(status) => self.failure(
                &format!("the server answered HTTP {status}"),
                "try again later, or download it by other means and name the file",
            ),
            fault => self.failure(
                &fault.to_string(),
                "check the address and the network; HTTPS_PROXY names a proxy, and SSL_CERT_FILE \
                 the certificates to trust",
            ),
        }
    }

    fn failure(&self, cause: &str, remedy: &str) -> Error {
        Error::new(ErrorKind::Io, format!("cannot be downloaded: {cause}"), remedy)
            .in_file(&self.url)
    }
}

fn limit() -> Result<u64> {
    let Some(text) = env::var_os(LIMIT) else { return Ok(DEFAULT_LIMIT) };
    let limit = text.to_str().and_then(|text| text.parse().ok());
    limit.ok_or_else(|| usage(format!("{LIMIT} is {text:?}"), "give a whole number of bytes"))
}

/// It follows redirects, from https to http too, as ssgetpy does: the collection serves its files
/// from other hosts. It trusts the system's certificates.
#[allow(
    deprecated,
    reason = "rustls's other provider takes minutes to build, and the data is public"
)]
fn agent() -> ureq::Agent {
    let roots = rustls_native_certs::load_native_certs().certs;
    let roots = roots.iter().map(|root| Certificate::from_der(root).to_owned());
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .root_certs(roots.into());
    ureq::Agent::config_builder()
        .tls_config(tls.build())
        .user_agent(concat!("spblock/", env!("CARGO_PKG_VERSION")))
        .timeout_connect(Some(PATIENCE))
        .timeout_per_read(Some(PATIENCE))
        .build()
        .new_agent()
}
