//! Stands in for `tonic-prost-build` in the build script of `etcd-client`.
//!
//! The original runs the `protoc` program, which would be the one thing beside Rust that a
//! machine needs to build sipinx. This reads the same `.proto` files with `protox` and feeds the
//! same generators. It offers only the three calls that the pinned `etcd-client` makes.

use std::error::Error;

use tonic_build::{CodeGenBuilder, manual};

/// Starts a build.
pub fn configure() -> Builder {
    Builder
}

/// Generates gRPC clients.
pub struct Builder;

impl Builder {
    /// Has no effect: sipinx serves no gRPC.
    pub fn build_server(self, _enable: bool) -> Self {
        self
    }

    /// Writes a Rust module for each protobuf package into `OUT_DIR`.
    pub fn compile_protos(self, files: &[&str], includes: &[&str]) -> Result<(), Box<dyn Error>> {
        let descriptors = protox::compile(files, includes)?;
        prost_build::Config::new().service_generator(Box::new(self)).compile_fds(descriptors)?;
        Ok(())
    }
}

impl prost_build::ServiceGenerator for Builder {
    fn generate(&mut self, service: prost_build::Service, source: &mut String) {
        let named = manual::Service::builder().name(&service.proto_name).package(&service.package);
        let described = service.methods.iter().map(describe).fold(named, |s, m| s.method(m));
        let client = CodeGenBuilder::new().generate_client(&described.build(), "super").to_string();
        // Rust spells the service `KV` as `Kv`; its path on the wire keeps the capitals.
        let (wire_name, rust_name) = (&service.proto_name, &service.name);
        source.push_str(
            &client
                .replace(&format!("{wire_name}Client"), &format!("{rust_name}Client"))
                .replace("k_v_client", "kv_client"),
        );
    }
}

fn describe(method: &prost_build::Method) -> manual::Method {
    let mut described = manual::Method::builder()
        .name(&method.name)
        .route_name(&method.proto_name)
        .input_type(format!("super::{}", method.input_type))
        .output_type(format!("super::{}", method.output_type))
        .codec_path("tonic_prost::ProstCodec");
    if method.client_streaming {
        described = described.client_streaming();
    }
    if method.server_streaming {
        described = described.server_streaming();
    }
    described.build()
}
