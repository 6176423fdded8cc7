//! The server's side of the web console. The browser's side is in `page/`.
//!
//! `routes` checks the session and routes each request: to `page` for a static file, to `commands` for a JSON
//! request, or to `forward` for one that the S3 service answers. `browse` and `share` carry out the commands
//! that list objects and make links. `state` holds the `tokens` of sessions and downloads, and the
//! `transfer_outcomes`' results.
//!
//! A session's token travels in a header that the page's script adds, never in a cookie. So another web site
//! can't make a browser send it, and it doesn't reach the host's other ports, where the tenants' own pages
//! are served.

mod browse;
mod commands;
mod forward;
mod page;
mod response;
mod routes;
mod share;
mod state;
mod tokens;
mod transfer_outcomes;

pub use routes::handle;
pub use state::Console;
