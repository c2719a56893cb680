//! How a command reaches the API: by the local socket, or with the gateway stopped, by serving
//! the same routes itself from the store.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use axum::http::{Method, Request, Response, header};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sipinx_config::Config;
use tokio::runtime::Runtime;

use super::api::{ImportLine, ImportOptions, ImportProgress, ImportReport};
use super::error::Refusal;
use super::offline::Offline;
use super::server::{Stream, converse};
use super::{Caller, routes, runtime, socket};
use crate::store::StoreError;

/// How long to wait for a store that a starting gateway, or another command, holds.
const HELD_PATIENCE: Duration = Duration::from_secs(30);
const HELD_PAUSE: Duration = Duration::from_millis(100);
const PIPE_SIZE: usize = 256 * 1024;

/// One connection to a gateway's API. Its calls block.
pub struct Client {
    sender: SendRequest<Full<Bytes>>,
    runtime: Runtime,
    offline: Option<Offline>,
}

impl Client {
    /// Reaches the gateway of the configuration file at `config`, running or stopped.
    pub fn open(config: &Path) -> Result<Self> {
        let began = Instant::now();
        loop {
            if let Some(client) = Self::running(config)? {
                return Ok(client);
            }
            match Offline::start(Config::load(config)?) {
                Ok(offline) => return Self::in_process(offline),
                Err(error) if is_held(&error) && began.elapsed() < HELD_PATIENCE => {
                    std::thread::sleep(HELD_PAUSE);
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// None if that gateway is stopped.
    pub fn running(config: &Path) -> Result<Option<Self>> {
        let data_dir = Config::data_dir_of(config)?;
        let stream = socket::connect(&data_dir).with_context(|| {
            let path = socket::path(&data_dir);
            format!("cannot open {}, which admits only the gateway's own user", path.display())
        })?;
        let Some(stream) = stream else { return Ok(None) };
        let runtime = runtime()?;
        let stream = runtime.block_on(async { tokio::net::UnixStream::from_std(stream) })?;
        Self::over(stream, runtime, None).map(Some)
    }

    fn in_process(offline: Offline) -> Result<Self> {
        let runtime = runtime()?;
        let (ours, theirs) = tokio::io::duplex(PIPE_SIZE);
        runtime.spawn(converse(theirs, routes::local(offline.control()), Caller::Local));
        Self::over(ours, runtime, Some(offline))
    }

    fn over(stream: impl Stream, runtime: Runtime, offline: Option<Offline>) -> Result<Self> {
        let (sender, connection) = runtime.block_on(http1::handshake(TokioIo::new(stream)))?;
        runtime.spawn(connection);
        Ok(Self { sender, runtime, offline })
    }

    /// False if this command is reading a stopped gateway's store.
    pub fn is_running(&self) -> bool {
        self.offline.is_none()
    }

    pub fn get<T: DeserializeOwned>(&mut self, path: &str) -> Result<T> {
        self.call(Method::GET, path, &())
    }

    /// Sends `body` as JSON.
    pub fn call<T: DeserializeOwned>(
        &mut self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        let body = if method == Method::GET { Vec::new() } else { serde_json::to_vec(body)? };
        let answer = self.request(method, path, "application/json", body)?;
        self.read_json(answer)
    }

    /// Loads a user file, telling `progress` how far the gateway has got.
    pub fn import(
        &mut self,
        file: Vec<u8>,
        dry_run: bool,
        progress: impl FnMut(ImportProgress),
    ) -> Result<ImportReport> {
        let options = ImportOptions { dry_run, ..ImportOptions::default() };
        self.import_with(file, &options, progress, |_| Ok(()))
    }

    /// As [`Self::import`]. `passwords` gets the generated ones, as CSV, before they are in force.
    /// A refusal of the file is an [`ImportRefusal`](super::ImportRefusal).
    pub fn import_with(
        &mut self,
        file: Vec<u8>,
        options: &ImportOptions,
        mut progress: impl FnMut(ImportProgress),
        mut passwords: impl FnMut(&str) -> Result<()>,
    ) -> Result<ImportReport> {
        let path = format!("/local/import?{}", options.to_query());
        let mut body = self.request(Method::POST, &path, "text/csv", file)?.into_body();
        let mut line = Vec::new();
        while let Some(piece) = self.next_piece(&mut body)? {
            for part in piece.split_inclusive(|byte| *byte == b'\n') {
                line.extend_from_slice(part);
                if part.ends_with(b"\n") {
                    match serde_json::from_slice(&std::mem::take(&mut line))? {
                        ImportLine::Progress(step) => progress(step),
                        ImportLine::Passwords(file) => passwords(&file)?,
                        ImportLine::Done(report) => return Ok(*report),
                        ImportLine::Refused(refusal) => return Err(refusal.into()),
                    }
                }
            }
        }
        bail!("the gateway stopped during the import: it has loaded every row or none")
    }

    /// Copies the answer to `out` piece by piece, as it comes.
    pub fn download(&mut self, path: &str, out: &mut impl Write) -> Result<()> {
        let mut body = self.request(Method::GET, path, "text/plain", Vec::new())?.into_body();
        while let Some(piece) = self.next_piece(&mut body)? {
            out.write_all(&piece)?;
            out.flush()?;
        }
        Ok(())
    }

    fn next_piece(&self, body: &mut Incoming) -> Result<Option<Bytes>> {
        let frame = self.runtime.block_on(body.frame()).transpose();
        let frame = frame.context("the gateway broke off its answer")?;
        Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
    }

    fn request(
        &mut self,
        method: Method,
        path: &str,
        content_type: &str,
        body: Vec<u8>,
    ) -> Result<Response<Incoming>> {
        let request = Request::builder().method(method).uri(path);
        let request = request.header(header::CONTENT_TYPE, content_type).body(body.into())?;
        let answer = self.runtime.block_on(async {
            self.sender.ready().await?;
            self.sender.send_request(request).await
        });
        let answer = answer.context("the gateway did not answer")?;
        if answer.status().is_success() {
            return Ok(answer);
        }
        Err(self.read_json::<Refusal>(answer)?.into())
    }

    fn read_json<T: DeserializeOwned>(&self, answer: Response<Incoming>) -> Result<T> {
        let body = self.runtime.block_on(answer.into_body().collect())?.to_bytes();
        let json = if body.is_empty() { b"null".as_slice() } else { &body };
        serde_json::from_slice(json).context("the gateway's answer is not of this release")
    }
}

fn is_held(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(StoreError::Held(_)))
}
