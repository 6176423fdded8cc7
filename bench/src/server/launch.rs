//! The command line of each server. Peers keep their defaults, except for addresses and telemetry.

use std::fs;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use rustls::{ClientConfig, RootCertStore};

use super::{Layout, Target, operator};
use crate::client::Endpoint;
use crate::machine::{Machine, isolated_command};

const PEM: &str = "tls.pem";
const MANY_SHARDS: &str = "64";
/// What Penstock would choose on a small machine. Fixed, so that figures compare between machines.
const SHARDS: &str = "4";

/// A server's directory, ports and keys.
pub struct LaunchConfig<'a> {
    pub directory: &'a Path,
    pub endpoint: Endpoint,
    /// Of all the servers, only Penstock listens on this endpoint.
    pub tls_endpoint: Endpoint,
    spare_ports: Vec<u16>,
}

impl<'a> LaunchConfig<'a> {
    pub(super) fn new(directory: &'a Path) -> Result<Self> {
        // All the listeners are open at the same time, so that their ports differ.
        let listeners: Vec<_> = (0..8).map(|_| TcpListener::bind("127.0.0.1:0")).collect::<Result<_, _>>()?;
        let ports = listeners.iter().map(|listener| Ok(listener.local_addr()?.port()));
        let mut spare_ports = ports.collect::<Result<Vec<_>>>()?;
        let url = format!("http://127.0.0.1:{}", spare_ports.remove(0));
        let endpoint = Endpoint::new(&url, &format!("GK{}", random_hex(24)), &random_hex(64))?;
        let address = SocketAddr::new(endpoint.address.ip(), spare_ports[0]);
        let tls = Some(issue_certificate(directory)?.into());
        let tls_endpoint = Endpoint { address, host: address.to_string(), tls, ..endpoint.clone() };
        Ok(Self { directory, endpoint, tls_endpoint, spare_ports })
    }

    pub(super) fn command(&self, machine: &Machine, target: Target, layout: Layout) -> Result<Command> {
        let mut cores =
            vec![if layout == Layout::ClientsCore { machine.client_core } else { machine.server_core }];
        cores.extend((layout == Layout::TwoCores).then_some(machine.client_core));
        let mut command = isolated_command(&target.program(machine)?, &cores, self.directory);
        let Endpoint { host, access_key, secret_key, .. } = &self.endpoint;
        match target {
            // Penstock needs no flag for its cores: it uses those of its affinity mask.
            Target::Penstock | Target::Baseline => {
                let shards = if layout == Layout::ManyShards { MANY_SHARDS } else { SHARDS };
                command.args(["serve", "--data", "data", "--listen", host, "--admin-listen", "127.0.0.1:0"]);
                command.args(["--memory", &format!("{}MiB", machine.memory >> 20), "--shards", shards]);
                command.args(["--tls-listen", &self.tls_endpoint.host, "--tls-cert", PEM, "--tls-key", PEM]);
                if layout == Layout::ErasureCoded {
                    command.args(operator::drive_files().map(|path| format!("--drive={path}")));
                }
                command.env("PENSTOCK_ACCESS_KEY", access_key).env("PENSTOCK_SECRET_KEY", secret_key);
            }
            Target::Floor => drop(command.args(["floor", "--file", "data", "--listen", host])),
            Target::Minio => {
                command.args(["server", "--quiet", "--address", host, "data"]);
                command.env("MINIO_ROOT_USER", access_key).env("MINIO_ROOT_PASSWORD", secret_key);
                // MinIO's console would listen on every address, and the other two features would contact its
                // makers.
                command.envs(
                    ["MINIO_BROWSER", "MINIO_UPDATE", "MINIO_CALLHOME_ENABLE"].map(|name| (name, "off")),
                );
            }
            Target::Seaweedfs => self.configure_seaweedfs(&mut command)?,
            Target::Garage => self.configure_garage(&mut command)?,
        }
        Ok(command)
    }

    fn configure_seaweedfs(&self, command: &mut Command) -> Result<()> {
        command.args(["server", "-s3", "-master.telemetry=false", "-dir=."]);
        command.args(["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3.ip.bind=127.0.0.1"]);
        // These catalogs would take fixed ports, and a release that lacks one refuses its flag.
        let help = Command::new(command.get_program()).args(["server", "-h"]).output()?;
        let help = String::from_utf8_lossy(&[help.stdout, help.stderr].concat()).into_owned();
        let catalogs = ["-s3.port.iceberg", "-s3.port.lance"].into_iter().filter(|flag| help.contains(flag));
        command.args(catalogs.map(|flag| format!("{flag}=0")));
        command.args(["-s3.localSocket=s3.sock", "-filer.localSocket=filer.sock"]);
        command.arg(format!("-s3.port={}", self.endpoint.address.port()));
        let services = ["master", "volume", "filer"].into_iter();
        let flags = services.flat_map(|service| [format!("{service}.port"), format!("{service}.port.grpc")]);
        let flags = flags.chain(["s3.port.grpc".into()]);
        command.args(flags.zip(&self.spare_ports).map(|(flag, port)| format!("-{flag}={port}")));
        command.env("AWS_ACCESS_KEY_ID", &self.endpoint.access_key);
        command.env("AWS_SECRET_ACCESS_KEY", &self.endpoint.secret_key);
        Ok(())
    }

    /// Files to delete afterwards. SeaweedFS creates a socket in `/tmp` for each of its services, whatever
    /// its flags say.
    pub(super) fn stray_files(&self) -> Vec<PathBuf> {
        let ports = self.spare_ports.iter().copied().chain([self.endpoint.address.port()]);
        let sockets = |port| {
            ["master", "volume", "filer", "s3"]
                .map(|service| format!("/tmp/seaweedfs-{service}-grpc-{port}.sock").into())
        };
        ports.flat_map(sockets).collect()
    }

    fn configure_garage(&self, command: &mut Command) -> Result<()> {
        let Endpoint { host, region, .. } = &self.endpoint;
        let (port, secret) = (self.spare_ports[0], random_hex(64));
        let settings = format!(
            "metadata_dir = 'meta'\ndata_dir = 'data'\nreplication_factor = 1\n\
             rpc_bind_addr = '127.0.0.1:{port}'\nrpc_public_addr = '127.0.0.1:{port}'\nrpc_secret = '{secret}'\n\
             [s3_api]\ns3_region = '{region}'\napi_bind_addr = '{host}'\n"
        );
        fs::write(self.directory.join("garage.toml"), settings)?;
        command.args(["--config", "garage.toml", "server"]);
        // By default it logs every request, which the others don't.
        command.env("RUST_LOG", "warn");
        Ok(())
    }
}

/// Writes a self-signed certificate for the server, and returns the settings of a client that trusts it.
fn issue_certificate(directory: &Path) -> Result<ClientConfig> {
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()])?;
    fs::write(directory.join(PEM), issued.cert.pem() + &issued.signing_key.serialize_pem())?;
    let mut roots = RootCertStore::empty();
    roots.add(issued.cert.into())?;
    let builder = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    Ok(builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth())
}

fn random_hex(digits: usize) -> String {
    (0..digits).map(|_| fastrand::digit(16)).collect()
}
