//! Tests of the real binary, from outside: over sockets, through its command line and in `/proc`.

mod harness;

mod buckets;
mod checksums;
mod client_quirks;
mod command_line;
mod connections;
mod customer_keys;
mod damage;
mod encryption;
mod framing;
mod full_drive;
mod listings;
mod master_key;
mod metadata;
mod multipart;
mod multipart_listings;
mod object_store_client;
mod objects;
mod payloads;
mod permissions;
mod policies;
mod process;
mod quotas;
mod races;
mod reads;
mod restarts;
mod signatures;
mod space;
mod tenants;
mod tls;
mod unsupported;
