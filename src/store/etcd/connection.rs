//! A gRPC connection to one member of etcd's.

use std::path::Path;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use hyper::http::uri::PathAndQuery;
use sipinx_config::ClusterConfig;
use tokio::sync::oneshot;
use tonic::client::Grpc;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status, Streaming};
use tonic_prost::ProstCodec;

use super::client::PATIENCE;
use super::rpc::{Authenticate, Method};

/// etcd closes a connection that pings more often than every five seconds.
const PING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(super) struct Connection {
    grpc: Grpc<Channel>,
    token: Option<AsciiMetadataValue>,
}

/// The responses of a streaming call. Dropping it ends the call.
pub(super) struct Responses<T> {
    stream: Streaming<T>,
    _open: oneshot::Sender<()>,
}

impl<T> Responses<T> {
    pub async fn next(&mut self) -> Result<T, Status> {
        self.stream.message().await?.ok_or_else(|| Status::unavailable("the stream has ended"))
    }
}

impl Connection {
    /// Reads the certificates, and signs in.
    pub async fn open(url: &str, config: &ClusterConfig) -> Result<Self, Status> {
        let failed = |error| Status::from_error(Box::new(error));
        let mut endpoint = Endpoint::from_shared(url.to_owned())
            .map_err(failed)?
            .connect_timeout(PATIENCE)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_INTERVAL);
        if let Some(ca) = &config.ca {
            let ca = Certificate::from_pem(read(ca).await?);
            let mut tls = ClientTlsConfig::new().ca_certificate(ca);
            if let Some((certificate, key)) = &config.identity {
                tls = tls.identity(Identity::from_pem(read(certificate).await?, read(key).await?));
            }
            endpoint = endpoint.tls_config(tls).map_err(failed)?;
        }
        let grpc = Grpc::new(endpoint.connect_lazy()).max_decoding_message_size(usize::MAX);
        let mut connection = Self { grpc, token: None };
        if let Some((name, password)) = &config.credentials {
            let request = Authenticate { name: name.clone(), password: password.expose().into() };
            let token = connection.clone().ask(request).await?.token.parse();
            connection.token = Some(token.map_err(|_| Status::internal("its token is not text"))?);
        }
        Ok(connection)
    }

    pub async fn ask<M: Method>(mut self, message: M) -> Result<M::Response, Status> {
        let (request, path) = (self.prepare(message).await?, PathAndQuery::from_static(M::PATH));
        Ok(self.grpc.unary(request, path, ProstCodec::default()).await?.into_inner())
    }

    /// Begins a streaming call with its only request.
    pub async fn stream<M: Method>(mut self, message: M) -> Result<Responses<M::Response>, Status> {
        let (_open, closed) = oneshot::channel();
        let messages = stream::iter([message]).chain(stream::pending()).take_until(closed);
        let (request, path) = (self.prepare(messages).await?, PathAndQuery::from_static(M::PATH));
        let response = self.grpc.streaming(request, path, ProstCodec::<M, _>::default()).await?;
        Ok(Responses { stream: response.into_inner(), _open })
    }

    async fn prepare<T>(&mut self, body: T) -> Result<Request<T>, Status> {
        self.grpc.ready().await.map_err(|error| Status::from_error(Box::new(error)))?;
        let mut request = Request::new(body);
        // A member that is cut off from its leader then says so, instead of hanging.
        request.metadata_mut().insert("hasleader", AsciiMetadataValue::from_static("true"));
        if let Some(token) = &self.token {
            request.metadata_mut().insert("token", token.clone());
        }
        Ok(request)
    }
}

/// On another thread, so that a disk that hangs costs the call its time and no more.
async fn read(path: &Path) -> Result<Vec<u8>, Status> {
    let unreadable = |error| format!("cannot read {}: {error}", path.display());
    tokio::fs::read(path).await.map_err(|error| Status::invalid_argument(unreadable(error)))
}
