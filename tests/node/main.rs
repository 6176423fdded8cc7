//! Tests of the real binary, from outside: over sockets, through its command line and in `/proc`.

mod harness;

mod buckets;
mod checksums;
mod client_quirks;
mod command_line;
mod connections;
mod damage;
mod encryption;
mod framing;
mod full_drive;
mod listings;
mod metadata;
mod multipart;
mod multipart_listings;
mod object_store_client;
mod objects;
mod payloads;
mod process;
mod races;
mod reads;
mod restarts;
mod signatures;
mod space;
mod unsupported;
